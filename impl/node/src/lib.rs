//! The VCube broadcast on tokio, TCP and mutual TLS.
