//! The segmented callback list and grace-period sequence numbers of tree RCU.
