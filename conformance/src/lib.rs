//! Holds the VCube protocol core and recorded runs to the model.
