//! The routes, lookups and updates, and what counts as a right answer. All of it is seeded, so
//! both tables get the same.

use std::collections::{HashMap, HashSet};
use std::net::Ipv4Addr;

use fastrand::Rng;

use super::route::{Prefix, Route};
use super::trie::Table;

const SEED: u64 = 419;
/// Real routes cluster in allocated blocks. Here a block is a /16.
const PREFIXES_PER_BLOCK: usize = 64;

/// An address to look up.
#[derive(Clone, Copy)]
pub(crate) struct Probe {
    pub(crate) address: u32,
    /// The length of the longest permanent prefix that covers it, or zero.
    at_least: u32,
}

impl Probe {
    /// Checks all that must hold of an answer, whatever the writer is doing.
    pub(crate) fn check(self, answer: Option<Route>) -> Result<(), String> {
        let fault = match answer {
            Some(route) if !route.prefix.covers(self.address) => "does not cover the address",
            Some(route) if !route.is_intact() => "is corrupt",
            _ if answer.map_or(0, |route| route.prefix.len()) < self.at_least => {
                "misses a longer route that is never withdrawn"
            }
            _ => return Ok(()),
        };
        Err(self.blame(answer, fault))
    }

    #[cold]
    fn blame(self, answer: Option<Route>, fault: &str) -> String {
        let address = Ipv4Addr::from(self.address);
        format!("{address} got {answer:?}, which {fault}")
    }
}

pub(crate) struct Workload {
    /// The permanent prefixes, the other ones that start in the table, and the spare ones.
    prefixes: Vec<Prefix>,
    /// How many are permanent: changed, but never withdrawn.
    permanent: usize,
    routes: usize,
    /// One address in each prefix, in random order.
    pub(crate) probes: Vec<Probe>,
}

impl Workload {
    pub(crate) fn new(routes: usize) -> Self {
        let mut rng = Rng::with_seed(SEED);
        let prefixes = random_prefixes(routes + routes.div_ceil(4), &mut rng);
        let permanent = routes / 2;
        let is_permanent = HashSet::<_>::from_iter(&prefixes[..permanent]);

        let probe_within = |prefix: &Prefix| {
            let address = prefix.network() | rng.u32(..).checked_shr(prefix.len()).unwrap_or(0);
            let longest = Prefix::all_covering(address).find(|found| is_permanent.contains(found));
            let at_least = longest.map_or(0, Prefix::len);
            Probe { address, at_least }
        };
        let mut probes = Vec::from_iter(prefixes.iter().map(probe_within));
        rng.shuffle(&mut probes);
        Self {
            prefixes,
            permanent,
            routes,
            probes,
        }
    }

    /// One reader's endless lookups. Real traffic favours a few destinations, so nine lookups in
    /// ten go to a hundredth of the prefixes.
    pub(crate) fn traffic(&self, reader: usize) -> impl FnMut() -> Probe {
        let mut rng = Rng::with_seed(SEED + 2 + reader as u64);
        let all = self.probes.len();
        let popular = all.div_ceil(100);
        move || {
            let among = if rng.u32(..10) == 0 { all } else { popular };
            self.probes[rng.usize(..among)]
        }
    }

    /// Fills an empty table, and returns the updates that are to follow.
    pub(crate) fn load(&self, table: &impl Table) -> Feed {
        let mut rng = Rng::with_seed(SEED + 1);
        let (announced, spare) = self.prefixes.split_at(self.routes);
        let random_route = |&prefix| Route::new(prefix, rng.u32(..));
        let announced = Vec::from_iter(announced.iter().map(random_route));
        announced.iter().for_each(|&route| table.announce(route));
        Feed {
            announced,
            withdrawn: spare.to_vec(),
            permanent: self.permanent,
            full_size: self.routes,
            rng,
        }
    }
}

/// Distinct prefixes, most of them /24 as on the Internet.
fn random_prefixes(count: usize, rng: &mut Rng) -> Vec<Prefix> {
    let blocks = Vec::from_iter((0..count.div_ceil(PREFIXES_PER_BLOCK)).map(|_| rng.u16(..)));
    let mut seen = HashSet::new();
    let mut prefixes = Vec::with_capacity(count);
    while prefixes.len() < count {
        let block = u32::from(blocks[rng.usize(..blocks.len())]);
        let len = match rng.u32(..100) {
            0..3 => rng.u32(8..=16),
            3..38 => rng.u32(17..=23),
            38..98 => 24,
            _ => rng.u32(25..=32),
        };
        let prefix = Prefix::new((block << 16) | u32::from(rng.u16(..)), len);
        if seen.insert(prefix) {
            prefixes.push(prefix);
        }
    }
    // Short prefixes run out early, and should not all be permanent.
    rng.shuffle(&mut prefixes);
    prefixes
}

pub(crate) enum Update {
    Announce(Route),
    Withdraw(Prefix),
}

/// An endless stream of updates, which remembers what the table should hold.
pub(crate) struct Feed {
    announced: Vec<Route>,
    withdrawn: Vec<Prefix>,
    permanent: usize,
    full_size: usize,
    rng: Rng,
}

impl Feed {
    /// A third of the updates are changes. Withdrawals and additions take turns, so the table keeps
    /// its size.
    pub(crate) fn next_update(&mut self) -> Update {
        let Self { announced, rng, .. } = self;
        if announced.len() < self.full_size {
            let index = rng.usize(..self.withdrawn.len());
            let route = Route::new(self.withdrawn.swap_remove(index), rng.u32(..));
            announced.push(route);
            Update::Announce(route)
        } else if rng.bool() {
            let route = &mut announced[rng.usize(..self.full_size)];
            *route = Route::new(route.prefix, route.next_hop.wrapping_add(1));
            Update::Announce(*route)
        } else {
            let route = announced.swap_remove(rng.usize(self.permanent..self.full_size));
            self.withdrawn.push(route.prefix);
            Update::Withdraw(route.prefix)
        }
    }

    /// Once the writer has stopped, each probe has exactly one right answer. This finds it without
    /// a trie, and compares.
    pub(crate) fn audit(&self, table: &impl Table, probes: &[Probe]) -> Result<(), String> {
        let by_prefix = self.announced.iter().map(|&route| (route.prefix, route));
        let routes = HashMap::<_, _>::from_iter(by_prefix);
        for probe in probes {
            let expected = Prefix::all_covering(probe.address).find_map(|key| routes.get(&key));
            let answer = table.lookup(probe.address);
            if answer.as_ref() != expected {
                return Err(probe.blame(answer, &format!("should be {expected:?} by now")));
            }
        }
        Ok(())
    }
}
