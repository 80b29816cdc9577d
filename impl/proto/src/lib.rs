//! The VCube broadcast and failure detector as state machines with no I/O.
