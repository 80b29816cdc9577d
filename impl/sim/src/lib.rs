//! Discrete-event simulation of the VCube broadcast and its baselines.
