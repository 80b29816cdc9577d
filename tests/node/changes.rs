//! What `vcube cluster add` and `retire` do to a cluster's files.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::{Command, Stdio};

use vcube_node::{Config, ProcessId};

use crate::cluster::{Files, refusal, vcube};

fn command(files: &Files, words: &str) -> Command {
    let mut command = vcube();
    command.arg("cluster").args(words.split(' '));
    command.arg("--dir").arg(files.folder.path());
    command
}

#[track_caller]
fn change(files: &Files, words: &str) {
    let output = command(files, words).output().unwrap();
    assert!(output.status.success(), "{output:?}");
}

fn contents(files: &Files) -> BTreeMap<OsString, Vec<u8>> {
    let entries = files.folder.path().read_dir().unwrap().map(Result::unwrap);
    (entries.map(|entry| (entry.file_name(), fs::read(entry.path()).unwrap()))).collect()
}

/// The command fails with this cause, and leaves every file as it was.
#[track_caller]
fn assert_refused(files: &Files, words: &str, cause: &str) {
    let before = contents(files);
    let stderr = refusal(&mut command(files, words), 2);
    assert!(stderr.contains(cause), "{stderr}");
    assert!(contents(files) == before);
}

fn load(files: &Files, id: u32) -> Config {
    Config::load(files.path("cluster.toml"), ProcessId(id)).unwrap()
}

#[test]
fn the_file_keeps_its_comments_encoding_and_line_ends() {
    let encodings: [fn(&str) -> Vec<u8>; 4] = [
        |text| text.into(),
        |text| format!("\u{FEFF}{}", text.replace('\n', "\r\n")).into(),
        |text| {
            let text = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
            text.encode_utf16().flat_map(u16::to_le_bytes).collect()
        },
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for encode in encodings {
        let files = Files::new(2);
        let (path, key) = (files.path("cluster.toml"), files.path("ca.key"));
        let old = fs::read_to_string(&path).unwrap();
        let old = old.replace("id = 1\n", "id = 1  # Zürich\n");
        fs::write(&path, encode(&old)).unwrap();
        fs::write(&key, encode(&fs::read_to_string(&key).unwrap())).unwrap();
        change(&files, "add --address New.Example:7400");
        change(&files, "retire --id 1");
        let new = (old.replace("version = 1", "version = 2"))
            .replace("ich\n", "ich\nretired = true\n")
            + "\n[[node]]\nid = 2\nadded = true\naddress = \"new.example:7400\"\n\
               certificate = \"node-2.pem\"\nkey = \"node-2.key\"\n";
        assert!(fs::read(&path).unwrap() == encode(&new));
        assert_eq!(load(&files, 2).addresses().len(), 3);
    }
}

#[test]
fn a_link_and_its_permissions_stay_and_the_new_key_is_private() {
    let files = Files::new(2);
    let (link, real) = (files.path("cluster.toml"), files.path("real.toml"));
    fs::rename(&link, &real).unwrap();
    fs::set_permissions(&real, fs::Permissions::from_mode(0o640)).unwrap();
    symlink("real.toml", &link).unwrap();
    change(&files, "add --address c:1");
    let mode = |name| files.path(name).metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!((mode("real.toml"), mode("node-2.key")), (0o640, 0o600));
    assert!(link.is_symlink() && load(&files, 2).id() == ProcessId(2));
}

#[test]
fn each_mistake_is_named_and_changes_nothing() {
    let files = Files::new(2);
    let taken = format!("add --address 127.0.0.1:{}", files.base + 1);
    assert_refused(&files, &taken, "node 1 already has the address");
    assert_refused(&files, "add --address c", "HOST:PORT");
    assert_refused(&files, "retire --id 2", "there is no node 2");
    change(&files, "retire --id 1");
    assert_refused(&files, "retire --id 1", "already retired");
    assert_refused(&files, "retire --id 0", "the last member");
    // A machine that replaces a retired one may have its address.
    change(&files, &taken);

    fs::write(files.path("node-3.key"), "mine").unwrap();
    assert_refused(&files, "add --address d:1", "node-3.key already exists");
    fs::write(files.path("cluster.toml.lock"), "").unwrap();
    assert_refused(&files, "retire --id 0", "another command is changing");
    fs::remove_file(files.path("cluster.toml.lock")).unwrap();
    fs::write(files.path("cluster.toml"), "version = [").unwrap();
    assert_refused(&files, "retire --id 0", "line 1");
    fs::remove_file(files.path("cluster.toml")).unwrap();
    assert_refused(&files, "add --address d:1", "cannot read");
}

#[test]
fn without_the_key_of_its_ca_add_takes_a_certificate_that_is_there() {
    let (files, foreign) = (Files::new(2), Files::new(3));
    let old = fs::read(files.path("cluster.toml")).unwrap();
    change(&files, "add --address c:1");
    let issued = contents(&files);
    fs::write(files.path("cluster.toml"), old).unwrap();
    let names = ["node-2.pem", "node-2.key"];
    for name in names.into_iter().chain(["ca.key"]) {
        fs::remove_file(files.path(name)).unwrap();
    }
    assert_refused(&files, "add --address c:1", "the CA's key is missing");
    fs::copy(foreign.path("ca.key"), files.path("ca.key")).unwrap();
    assert_refused(
        &files,
        "add --address c:1",
        "what this key signs is not valid",
    );
    fs::write(files.path("ca.key"), "text").unwrap();
    assert_refused(&files, "add --address c:1", "not an unencrypted PKCS#8 key");
    for name in names {
        fs::copy(foreign.path(name), files.path(name)).unwrap();
    }
    assert_refused(&files, "add --address c:1", "not node 2's certificate");
    for name in names {
        fs::write(files.path(name), &issued[&OsString::from(name)]).unwrap();
    }
    change(&files, "add --address c:1");
    load(&files, 2);
}

#[test]
fn the_last_id_is_511() {
    let files = Files::new(511);
    change(&files, "add --address c:1");
    load(&files, 511);
    assert_refused(&files, "add --address d:1", "all 512 ids are taken");
}

#[test]
fn commands_that_run_at_once_lose_no_change() {
    let files = Files::new(2);
    let start = |port| {
        let mut add = command(&files, &format!("add --address c:{port}"));
        add.stdout(Stdio::null()).stderr(Stdio::null());
        add.spawn().unwrap()
    };
    let children: Vec<_> = (1..=8).map(start).collect();
    let codes = children.into_iter().map(|mut child| child.wait().unwrap());
    let added = codes.filter(|code| code.success()).count();
    assert!(added >= 1);
    assert_eq!(load(&files, 0).addresses().len(), 2 + added);
}
