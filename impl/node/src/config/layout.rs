//! Edits the text of a cluster file in place, so that its comments and layout stay as they are.

use std::ops::Range;

use serde::Deserialize;
use toml::Spanned;
use vcube_proto::ProcessId;

use super::Address;
use super::authority::file_names;
use super::file::NEWEST_VERSION;

/// Where things are in the text.
#[derive(Deserialize)]
struct Layout {
    version: Spanned<u32>,
    node: Vec<Spanned<Entry>>,
}

#[derive(Deserialize)]
struct Entry {
    id: Spanned<u32>,
    retired: Option<Spanned<bool>>,
}

/// A part of the text, and what takes its place.
type Edit = (Range<usize>, String);

/// The text with one more node at the end of its list.
pub(super) fn add(text: &str, id: ProcessId, address: &Address) -> Result<String, String> {
    let layout = Layout::of(text)?;
    let last = layout.node.last().ok_or("it lists no node")?.span();
    let [certificate, key] = file_names(id);
    let fields = [
        format!("id = {id}"),
        "added = true".into(),
        format!("address = \"{address}\""),
        format!("certificate = \"{certificate}\""),
        format!("key = \"{key}\""),
    ];
    let before = line_before(text, last.start);
    let edits = if !is_inline(text, &last) {
        let inner = layout
            .node
            .last()
            .map(|node| node.get_ref().id.span().start);
        let inner = indent(line_before(text, inner.unwrap_or(last.start)));
        let lines: String = (fields.iter().flat_map(|field| [inner, field, "\n"])).collect();
        let gap = if text.ends_with('\n') { "\n" } else { "\n\n" };
        let table = format!("{gap}{}[[node]]\n{lines}", indent(before));
        vec![insert(text.len(), table)]
    } else {
        let table = format!("{{ {} }}", fields.join(", "));
        let end = line_end(text, last.end);
        let rest = text[last.end..end].split('#').next().unwrap_or("").trim();
        let line = format!("\n{}{table}", indent(before));
        // A comment after the last entry stays on that entry's line.
        match rest {
            "," => vec![insert(end, line + ",")],
            "" if !next_is_comma(&text[end..]) => {
                vec![insert(last.end, ",".into()), insert(end, line)]
            }
            _ => vec![insert(last.end, format!(", {table}"))],
        }
    };
    Ok(layout.apply(text, edits))
}

/// The text with a node marked as retired.
pub(super) fn retire(text: &str, id: ProcessId) -> Result<String, String> {
    let layout = Layout::of(text)?;
    let node = (layout.node.iter()).find(|node| *node.get_ref().id.get_ref() == id.0);
    let node = node.ok_or(format!("there is no node {id}"))?;
    let number = node.get_ref().id.span();
    let edit = match &node.get_ref().retired {
        Some(mark) => (mark.span(), "true".into()),
        None if is_inline(text, &node.span()) => insert(number.end, ", retired = true".into()),
        None => {
            let indent = indent(line_before(text, number.start));
            let line = format!("\n{indent}retired = true");
            insert(line_end(text, number.end), line)
        }
    };
    Ok(layout.apply(text, vec![edit]))
}

impl Layout {
    fn of(text: &str) -> Result<Self, String> {
        toml::from_str(text).map_err(|error| error.to_string())
    }

    /// Also raises the version, by which an older vcube knows to refuse the file.
    fn apply(&self, text: &str, mut edits: Vec<Edit>) -> String {
        edits.push((self.version.span(), NEWEST_VERSION.to_string()));
        edits.sort_by_key(|(part, _)| part.start);
        let mut text = text.to_owned();
        for (part, new) in edits.into_iter().rev() {
            text.replace_range(part, &new);
        }
        text
    }
}

fn insert(at: usize, new: String) -> Edit {
    (at..at, new)
}

fn is_inline(text: &str, table: &Range<usize>) -> bool {
    text[table.start..].starts_with('{')
}

fn next_is_comma(text: &str) -> bool {
    let mut lines = text.lines().map(str::trim);
    let next = lines.find(|line| !line.is_empty() && !line.starts_with('#'));
    next.is_some_and(|line| line.starts_with(','))
}

/// The part of a line that comes before `at`.
fn line_before(text: &str, at: usize) -> &str {
    text[..at].rsplit('\n').next().unwrap_or("")
}

fn line_end(text: &str, at: usize) -> usize {
    text[at..].find('\n').map_or(text.len(), |rest| at + rest)
}

fn indent(line: &str) -> &str {
    &line[..line.len() - line.trim_start_matches([' ', '\t']).len()]
}

#[cfg(test)]
mod tests {
    use super::*;

    const NEW: &str = r#"{ id = 2, added = true, address = "c:3", certificate = "node-2.pem", key = "node-2.key" }"#;

    fn added(text: &str) -> String {
        let text = add(text, ProcessId(2), &"c:3".parse().unwrap()).unwrap();
        assert_eq!(Layout::of(&text).unwrap().node.len(), 3);
        text
    }

    #[test]
    fn tables_keep_their_comments_order_and_indentation() {
        let old = "version=1 # é\n [[node]] # b\n\tid = 1 # one\n[[node]]\n  id = 0\n# end";
        let table = "[[node]]\n  id = 2\n  added = true\n  address = \"c:3\"\n  \
                     certificate = \"node-2.pem\"\n  key = \"node-2.key\"\n";
        let raised = old.replace("version=1", "version=2");
        assert_eq!(added(old), format!("{raised}\n\n{table}"));
        let expected = raised.replace("# one", "# one\n\tretired = true");
        assert_eq!(retire(old, ProcessId(1)).unwrap(), expected);
    }

    #[test]
    fn a_list_of_inline_tables_stays_one() {
        for (old, new) in [
            ("[{id=0},{id=1}]", "[{id=0},{id=1}, NEW]"),
            (
                "[{id=0},\n {id=1}, # b]\n]",
                "[{id=0},\n {id=1}, # b]\n NEW,\n]",
            ),
            (
                "[{id=0},\n {id=1} # b,\n]",
                "[{id=0},\n {id=1}, # b,\n NEW\n]",
            ),
            ("[{id=0},\n {id=1}\n]", "[{id=0},\n {id=1},\n NEW\n]"),
            ("[{id=0}\n,{id=1}\n,]", "[{id=0}\n,{id=1}, NEW\n,]"),
        ] {
            let expected = format!("node = {}\nversion = 2", new.replace("NEW", NEW));
            assert_eq!(added(&format!("node = {old}\nversion = 1")), expected);
        }
        let old = "version = 1\nnode = [{id=0,retired=false},{id=1}]";
        let new = retire(&retire(old, ProcessId(0)).unwrap(), ProcessId(1)).unwrap();
        let expected = "version = 2\nnode = [{id=0,retired=true},{id=1, retired = true}]";
        assert_eq!(new, expected);
    }
}
