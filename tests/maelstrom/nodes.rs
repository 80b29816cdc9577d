//! Builds the example nodes that are compiled. The tests and the checker benchmark share it.

use std::path::Path;
use std::process::Command;

/// Builds `node.go` or `node.rs` of `examples/maelstrom` as `program`.
pub fn build(source: &str, program: &Path) -> Result<(), String> {
    let (compiler, options) = match source {
        "node.go" => ("go", &["build"][..]),
        _ => ("rustc", &["--edition=2024", "-O"][..]),
    };
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/maelstrom");
    let mut command = Command::new(compiler);
    command.args(options).arg("-o").arg(program);
    match command.arg(examples.join(source)).output() {
        Ok(output) if output.status.success() => Ok(()),
        Ok(output) => Err(String::from_utf8_lossy(&output.stderr).into_owned()),
        Err(error) => Err(format!("cannot run {compiler}: {error}")),
    }
}
