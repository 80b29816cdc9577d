//! Suites of VCube checks with expected verdicts, and the paper's structural claims.
