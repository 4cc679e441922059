//! IPv4 prefixes and routes.

use std::fmt;
use std::net::Ipv4Addr;

/// The addresses that share their first `len` bits, 1 to 32 of them.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Prefix {
    network: u32,
    len: u32,
}

impl Prefix {
    pub(crate) fn new(address: u32, len: u32) -> Self {
        assert!((1..=32).contains(&len), "a prefix has 1 to 32 bits");
        let network = address & (u32::MAX << (32 - len));
        Self { network, len }
    }

    /// Every prefix that covers `address`, longest first.
    pub(crate) fn all_covering(address: u32) -> impl Iterator<Item = Self> {
        (1..=32).rev().map(move |len| Self::new(address, len))
    }

    pub(crate) fn network(self) -> u32 {
        self.network
    }

    pub(crate) fn len(self) -> u32 {
        self.len
    }

    pub(crate) fn covers(self, address: u32) -> bool {
        (address ^ self.network).leading_zeros() >= self.len
    }
}

impl fmt::Debug for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", Ipv4Addr::from(self.network), self.len)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Route {
    pub(crate) prefix: Prefix,
    pub(crate) next_hop: u32,
    /// Ties the other fields together, so that a half-written or overwritten route shows.
    seal: u32,
}

impl Route {
    pub(crate) fn new(prefix: Prefix, next_hop: u32) -> Self {
        let seal = !(prefix.network ^ prefix.len ^ next_hop.wrapping_mul(0x9e37_79b1));
        Self {
            prefix,
            next_hop,
            seal,
        }
    }

    pub(crate) fn is_intact(self) -> bool {
        self == Self::new(self.prefix, self.next_hop)
    }
}
