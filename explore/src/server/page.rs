//! Stateright's page, with our script and styles added.

use std::io;

use super::backend::Backend;

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

const HEAD: &str = r#"<link rel="stylesheet" href="vcube.css" /><link rel="icon" href="data:," />"#;
/// Our scripts, in the order in which they run.
const SCRIPTS: [(&str, &str); 4] = [
    ("/layout.js", include_str!("../../assets/layout.js")),
    ("/viewer.js", include_str!("../../assets/viewer.js")),
    ("/inspector.js", include_str!("../../assets/inspector.js")),
    ("/vcube.js", include_str!("../../assets/vcube.js")),
];

/// The page's files, by address, each with its media type.
pub struct Page(Vec<(&'static str, &'static str, String)>);

impl Page {
    /// Asks Stateright for its files, once.
    pub fn fetch(backend: &Backend) -> io::Result<Self> {
        let stock = |path| backend.get(path);
        let index = replace(&stock("/")?, "</head>", &format!("{HEAD}</head>"))?;
        let tags = SCRIPTS.map(|(path, _)| format!(r#"<script src="{}"></script>"#, &path[1..]));
        let index = replace(&index, "</body>", &(tags.concat() + "</body>"))?;
        // The page's policy forbids inline scripts.
        let index = replace(&index, r#"onclick="runToCompletion()""#, "")?;
        // Our script starts the application, once it has mended it.
        let app = replace(&stock("/app.js")?, "window.app = new App();", "")?;
        let app = replace(&app, "ko.applyBindings(window.app);", "")?;
        let mut files = vec![
            ("/", HTML, index),
            ("/app.js", SCRIPT, app),
            ("/app.css", CSS, stock("/app.css")?),
            ("/knockout-3.5.0.js", SCRIPT, stock("/knockout-3.5.0.js")?),
            (
                "/vcube.css",
                CSS,
                include_str!("../../assets/vcube.css").into(),
            ),
        ];
        files.extend(SCRIPTS.map(|(path, text)| (path, SCRIPT, text.into())));
        Ok(Self(files))
    }

    /// The media type and the text of the file at `path`.
    pub fn file(&self, path: &str) -> Option<(&'static str, &str)> {
        let (_, kind, text) = self.0.iter().find(|file| file.0 == path)?;
        Some((kind, text))
    }
}

/// Fails if Stateright's page has changed, as it would otherwise be served unmended.
fn replace(text: &str, old: &str, new: &str) -> io::Result<String> {
    let changed = || {
        io::Error::other(format!(
            "this release of Stateright has no `{old}` in its page"
        ))
    };
    let (before, after) = text.split_once(old).ok_or_else(changed)?;
    Ok([before, new, after].concat())
}
