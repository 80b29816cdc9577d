//! `vcube cluster init`, and what `vcube node` makes of files that are wrong.

use std::fs;
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::PermissionsExt;

use crate::cluster::{Files, refusal, vcube};

#[test]
fn init_keeps_keys_private_and_never_overwrites_one() {
    let files = Files::new(2);
    for key in ["ca.key", "node-0.key", "node-1.key"] {
        assert_eq!(
            files.path(key).metadata().unwrap().permissions().mode() & 0o077,
            0
        );
    }
    let key = fs::read(files.path("node-1.key")).unwrap();
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("node-1.key"), &key).unwrap();
    let mut init = vcube();
    init.args(["cluster", "init", "-n", "3", "--dir"])
        .arg(folder.path());
    assert!(refusal(&mut init, 2).contains("node-1.key already exists"));
    assert_eq!(fs::read(folder.path().join("node-1.key")).unwrap(), key);
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn init_names_what_is_wrong_with_its_options() {
    let folder = tempfile::tempdir().unwrap();
    for (options, cause) in [
        ("-n 1", "2..=512"),
        ("-n 513", "2..=512"),
        ("-n 3 --base-port 65534", "would pass 65535"),
        ("-n 3 --addresses a:1,b:1", "--addresses lists 2"),
        ("-n 2 --addresses a:1,A:1", "the same address"),
        ("-n 2 --addresses a:1,::1:2", "[ADDRESS]:PORT"),
        (
            "-n 2 --addresses a:1,b:1 --base-port 9",
            "cannot be used with",
        ),
    ] {
        let mut init = vcube();
        init.args(["cluster", "init", "--dir"])
            .arg(folder.path())
            .args(options.split(' '));
        let stderr = refusal(&mut init, 2);
        assert!(stderr.contains(cause), "{options}: {stderr}");
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn node_names_the_file_that_is_wrong() {
    let (files, foreign) = (Files::new(2), Files::new(2));
    let read = |files: &Files, name| fs::read_to_string(files.path(name)).unwrap();
    let newer = read(&files, "cluster.toml").replace("version = 1", "version = 3");
    for (name, content, cause) in [
        ("cluster.toml", newer, "format version 3"),
        ("cluster.toml", "version = [".into(), "line 1"),
        ("ca.pem", String::new(), "no certificate"),
        (
            "node-0.pem",
            read(&files, "node-1.pem"),
            "not node 0's certificate",
        ),
        (
            "node-0.pem",
            read(&foreign, "node-0.pem"),
            "not node 0's certificate",
        ),
        ("node-0.key", read(&files, "node-1.key"), "not the key of"),
        ("ca.pem", read(&files, "ca.pem")[..99].into(), "no END line"),
        (
            "node-0.state",
            r#"{"version":1,"id":"0"}"#.into(),
            "id: invalid type",
        ),
        (
            "node-0.state",
            r#"{"version":2,"version":1}"#.into(),
            "duplicate field",
        ),
        ("node-0.state", "{".into(), "if it is damaged, delete it"),
        (
            "node-0.state",
            r#"{"version":2}"#.into(),
            "format version 2",
        ),
    ] {
        let original = fs::read(files.path(name)).unwrap_or_default();
        fs::write(files.path(name), content).unwrap();
        let stderr = refusal(&mut files.command(0), 2);
        assert!(stderr.contains(name) && stderr.contains(cause), "{stderr}");
        fs::write(files.path(name), original).unwrap();
    }
    assert!(refusal(&mut files.command(2), 2).contains("there is no node 2"));
    let stderr = refusal(
        files.command(1).arg("--record").arg(files.path("ca.key")),
        2,
    );
    assert!(stderr.contains("this is not a recording"));
    assert!(
        refusal(files.command(1).args(["--stall-limit-ms", "0"]), 2).contains("stall_limit_ms")
    );
}

#[test]
fn a_busy_port_is_an_error_that_leaves_the_state_alone() {
    let files = Files::new(2);
    let _taken = TcpListener::bind((Ipv4Addr::LOCALHOST, files.base)).unwrap();
    let stderr = refusal(&mut files.command(0), 4);
    assert!(stderr.contains(&format!("cannot listen on 127.0.0.1:{}", files.base)));
    assert!(!files.path("node-0.state").exists());
}

#[test]
fn files_that_were_saved_on_windows_work() {
    let files = Files::new(2);
    for name in ["cluster.toml", "ca.pem", "node-0.pem", "node-0.key"] {
        let text = fs::read_to_string(files.path(name))
            .unwrap()
            .replace('\n', " \r\n");
        let units = "\u{FEFF}".encode_utf16().chain(text.encode_utf16());
        fs::write(
            files.path(name),
            units.flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
        )
        .unwrap();
    }
    let nodes = [0, 1].map(|id| files.start(id, &["--events"]));
    assert_eq!(nodes[0].identity(), (0, 0));
}
