//! Stateright models of the VCube spanning tree, broadcasts and failure detector.
