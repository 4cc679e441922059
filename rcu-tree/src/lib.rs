//! The engine behind rcu-core: reader slots, the combining tree, grace periods and callback threads.
