//! The build with no async runtime.

#[derive(Clone, Debug)]
pub(crate) struct Runtime;

impl Runtime {
    pub(crate) const NONE: Self = Self;

    #[inline]
    pub(crate) fn current() -> Self {
        Self
    }

    #[inline]
    pub(crate) fn is_none(&self) -> bool {
        true
    }

    #[inline]
    pub(crate) fn is(&self, _other: &Self) -> bool {
        true
    }

    pub(crate) fn can_be_entered() -> bool {
        true
    }

    #[inline(always)]
    pub(crate) fn enter(self, work: impl FnOnce()) {
        work();
    }
}

#[derive(Debug, Default)]
pub(crate) struct LastRuntime {}

impl LastRuntime {
    #[inline]
    pub(crate) fn remember(&mut self, _current: &Runtime) -> Runtime {
        Runtime
    }
}

#[inline]
pub(crate) fn release_ended() {}
