//! Pictures of VCube model runs, and Stateright's Explorer to browse them.
