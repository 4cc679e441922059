//! Grace-period sequence numbers.

const STATE_BITS: u32 = 2;
/// The distance between one idle number and the next.
const STEP: u64 = 1 << STATE_BITS;
const STATE_MASK: u64 = STEP - 1;

/// A grace-period sequence number.
///
/// The low two bits are a state (0 idle, 1 running) and the rest count finished grace periods, so
/// the values go 0, 1, 4, 5, 8 and so on. All arithmetic wraps. Order on a circle is not
/// transitive, so the type has [`is_before`](Self::is_before) in place of `Ord`.
///
/// # Examples
/// ```
/// use rcu_segcblist::GpSeq;
///
/// // A grace period that is already running is of no use to a new waiter.
/// let running = GpSeq::INITIAL.start();
/// let target = running.snap();
/// assert!(!running.end().has_reached(target));
/// assert!(running.end().start().end().has_reached(target));
/// ```
#[doc(alias = "gp_seq")]
#[derive(Copy, Clone, Eq, PartialEq, Hash, Debug)]
pub struct GpSeq(u64);

impl GpSeq {
    /// The first value: idle, and 300 grace periods before the wrap, so that ordinary runs cross it.
    pub const INITIAL: Self = Self(0u64.wrapping_sub(300 * STEP));

    /// The number with these bits. Every `u64` is valid.
    #[inline]
    #[must_use]
    pub const fn from_raw(raw: u64) -> Self {
        Self(raw)
    }

    /// The number's bits, as kept in an atomic.
    #[inline]
    #[must_use]
    pub const fn to_raw(self) -> u64 {
        self.0
    }

    /// The count of finished grace periods, which wraps at 2<sup>62</sup>.
    #[doc(alias = "rcu_seq_ctr")]
    #[inline]
    #[must_use]
    pub const fn counter(self) -> u64 {
        self.0 >> STATE_BITS
    }

    /// The low two bits: 0 when idle, 1 while a grace period runs.
    #[doc(alias = "rcu_seq_state")]
    #[inline]
    #[must_use]
    pub const fn state(self) -> u64 {
        self.0 & STATE_MASK
    }

    /// Whether a grace period is running.
    #[inline]
    #[must_use]
    pub const fn is_running(self) -> bool {
        self.state() != 0
    }

    /// The number once a grace period has started.
    ///
    /// # Panics
    /// Panics if one is already running.
    #[doc(alias = "rcu_seq_start")]
    #[inline]
    #[must_use]
    #[track_caller]
    pub const fn start(self) -> Self {
        assert!(!self.is_running(), "a grace period is already running");
        Self(self.0 + 1)
    }

    /// The number once the running grace period has ended.
    ///
    /// # Panics
    /// Panics if none is running.
    #[doc(alias = "rcu_seq_end")]
    #[inline]
    #[must_use]
    #[track_caller]
    pub const fn end(self) -> Self {
        assert!(self.is_running(), "no grace period is running");
        self.round_up()
    }

    /// The number at which the first grace period that has not yet begun will be over.
    #[doc(alias = "rcu_seq_snap")]
    #[inline]
    #[must_use]
    pub const fn snap(self) -> Self {
        Self(self.round_up().0.wrapping_add(STEP))
    }

    /// Whether `self` comes before `other`, in wrapping order.
    ///
    /// Two numbers exactly 2<sup>63</sup> apart are each before the other.
    #[inline]
    #[must_use]
    pub const fn is_before(self, other: Self) -> bool {
        self.0.wrapping_sub(other.0) >= 1 << 63
    }

    /// Whether the grace period that ends at `target`, a [`snap`](Self::snap), has begun.
    #[doc(alias = "rcu_seq_started")]
    #[inline]
    #[must_use]
    pub const fn has_started(self, target: Self) -> bool {
        Self(target.0.wrapping_sub(1)).round_down().is_before(self)
    }

    /// Whether the grace period that ends at `target`, a [`snap`](Self::snap), is over.
    #[doc(alias = "rcu_seq_done")]
    #[inline]
    #[must_use]
    pub const fn has_reached(self, target: Self) -> bool {
        !self.is_before(target)
    }

    /// Whether some grace period ended between `old` and `self`.
    #[doc(alias = "rcu_seq_completed_gp")]
    #[inline]
    #[must_use]
    pub const fn completed_since(self, old: Self) -> bool {
        old.is_before(self.round_down())
    }

    /// Whether some grace period began between `old` and `self`.
    #[doc(alias = "rcu_seq_new_gp")]
    #[inline]
    #[must_use]
    pub const fn began_since(self, old: Self) -> bool {
        old.round_up().is_before(self)
    }

    /// Zero if `self` equals `old`; otherwise one more than the whole grace periods between them.
    #[doc(alias = "rcu_seq_diff")]
    #[inline]
    #[must_use]
    pub const fn diff(self, old: Self) -> u64 {
        let (from, to) = (old.round_up(), self.round_down());
        if self.0 == old.0 {
            0
        } else if from.is_before(to) {
            to.0.wrapping_sub(from.0) / STEP + 1
        } else {
            1
        }
    }

    /// The latest idle number that is not after this one.
    #[inline]
    const fn round_down(self) -> Self {
        Self(self.0 & !STATE_MASK)
    }

    /// The earliest idle number that is not before this one.
    #[inline]
    const fn round_up(self) -> Self {
        Self(self.0.wrapping_add(STATE_MASK)).round_down()
    }
}
