//! Hash containers.
