//! The crate's folders import one way.

use std::fs;
use std::path::{Path, PathBuf};

const LAYERS: [&str; 4] = ["terms", "protocols", "worlds", "search"];

fn files(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        Ok(folder) => folder.flat_map(|it| files(it.unwrap().path())).collect(),
        Err(_) => vec![path],
    }
}

#[test]
fn a_folder_imports_only_from_those_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for (place, layer) in LAYERS.iter().enumerate() {
        let paths = [root.join(layer), root.join(format!("{layer}.rs"))];
        for file in paths.into_iter().flat_map(files) {
            let text = fs::read_to_string(&file).unwrap();
            // The public names at the root hide where a thing is from, so only tests may use them.
            let is_test = file.to_string_lossy().contains("tests");
            let code = text.lines().filter(|line| !line.trim().starts_with("//"));
            for path in code.flat_map(|line| line.split("crate::").skip(1)) {
                let is_above = LAYERS[..=place].iter().any(|it| path.starts_with(it));
                assert!(is_above || is_test, "{}: crate::{path}", file.display());
            }
        }
    }
}
