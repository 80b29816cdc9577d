//! What systemd and Kubernetes need of a node: readiness, notifications and odd state files.

use std::fs;
use std::io::Write;
use std::os::unix::fs::{MetadataExt, symlink};
use std::os::unix::net::UnixDatagram;
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal::{SIGCONT, SIGHUP, SIGSTOP, SIGTERM};
use serde_json::Value;

use crate::cluster::{Files, refusal, vcube};
use crate::http::{get, url};
use crate::process::{Process, wait};

fn notifications(socket: UnixDatagram) -> impl Iterator<Item = String> {
    socket
        .set_read_timeout(Some(Duration::from_secs(180)))
        .unwrap();
    std::iter::repeat_with(move || {
        let mut buffer = [0; 256];
        let size = socket.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..size]).into_owned()
    })
}

#[test]
fn a_node_is_ready_only_while_it_is_up_and_tells_systemd() {
    let files = Files::new(2);
    let mut told = notifications(UnixDatagram::bind(files.path("notify")).unwrap());
    let mut command = files.command(0);
    command
        .args(["--http", "0"])
        .env("NOTIFY_SOCKET", files.path("notify"));
    let mut node = Process::spawn(0, &mut command);
    node.start_reading();
    let ready = |node: &Process| get(&url(node), "/ready").status();
    assert_eq!(ready(&node), 503);
    assert!(told.next().unwrap().starts_with("STATUS=waiting"));

    let peer = files.start(1, &[]);
    assert!(told.next().unwrap().starts_with("READY=1\n"));
    wait(|| ready(&node) == 200);
    node.signal(SIGHUP);
    assert!(
        told.next()
            .unwrap()
            .starts_with("RELOADING=1\nMONOTONIC_USEC=")
    );
    assert_eq!(told.next().unwrap(), "READY=1\n");

    // A broadcast that cannot complete keeps the node leaving.
    peer.signal(SIGSTOP);
    node.feed(1);
    wait(|| node.output().last((0, 0)) == 1);
    node.signal(SIGTERM);
    assert!(told.next().unwrap().starts_with("STOPPING=1\n"));
    wait(|| ready(&node) == 503);
    peer.signal(SIGCONT);
    assert_eq!(node.exit_code(), Some(0));
}

#[test]
fn ready_waits_for_a_reload_and_the_watchdog_is_fed_meanwhile() {
    let files = Files::new(2);
    let mut told = notifications(UnixDatagram::bind(files.path("notify")).unwrap());
    let mut command = files.command(0);
    command.env("NOTIFY_SOCKET", files.path("notify"));
    command.env("WATCHDOG_USEC", "100000");
    let node = Process::spawn(0, command.env_remove("WATCHDOG_PID"));
    let _peer = files.start(1, &[]);
    assert!(told.any(|state| state.starts_with("READY=1")));

    // Reading a named pipe blocks, as a disk that hangs would.
    let [key, pipe, saved] = ["node-0.key", "pipe", "saved"].map(|name| files.path(name));
    assert!(
        Command::new("mkfifo")
            .arg(&pipe)
            .status()
            .unwrap()
            .success()
    );
    fs::copy(&key, &saved).unwrap();
    fs::rename(&pipe, &key).unwrap();
    let mut writer = fs::File::options().write(true).open(&key).unwrap();
    told.by_ref().take(10).for_each(drop);
    node.signal(SIGHUP);
    assert!(told.any(|state| state.starts_with("RELOADING=1")));
    assert!(told.by_ref().take(5).eq(["WATCHDOG=1\n"; 5]));
    writer.write_all(&fs::read(&saved).unwrap()).unwrap();
    fs::rename(&saved, &key).unwrap();
    drop(writer);
    assert!(told.any(|state| state == "READY=1\n"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_write_error_on_stdout_names_the_stream() {
    let files = Files::new(2);
    let full = || fs::File::options().write(true).open("/dev/full").unwrap();
    let mut node = Process::spawn_with(0, files.command(0).arg("--events").stdout(full()));
    let _peer = files.start(1, &[]);
    assert_eq!(node.exit_code(), Some(4));
    let error = "error: cannot write to stdout: No space left";
    node.wait_for_log(error);
    for command in [
        "topology -n 4",
        "check -n 2 --protocol reliable",
        "completions bash",
    ] {
        let mut vcube = vcube();
        assert!(refusal(vcube.args(command.split(' ')).stdout(full()), 4).contains(error));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_watchdog_is_fed_at_an_abstract_address() {
    use std::os::linux::net::SocketAddrExt;
    let files = Files::new(2);
    let name = files.folder.path().to_str().unwrap();
    let address = std::os::unix::net::SocketAddr::from_abstract_name(name).unwrap();
    let told = notifications(UnixDatagram::bind_addr(&address).unwrap());
    let mut command = files.command(0);
    command
        .env("NOTIFY_SOCKET", format!("@{name}"))
        .env("WATCHDOG_USEC", "100000");
    let _node = Process::spawn(0, command.env_remove("WATCHDOG_PID"));
    assert!(told.skip(1).take(3).eq(["WATCHDOG=1\n"; 3]));
}

/// Runs a node until it has noted its incarnation, and gives what `file` then says.
fn noted(command: &mut Command, file: &std::path::Path) -> Value {
    let mut node = Process::spawn(0, command.args(["--http", "0"]));
    wait(|| node.output().log.contains("serving") || !node.is_running());
    node.signal(SIGTERM);
    assert_eq!(node.exit_code(), Some(0));
    serde_json::from_slice::<Value>(&fs::read(file).unwrap()).unwrap()["incarnation"].take()
}

#[test]
fn the_state_file_may_be_a_link_or_irreplaceable() {
    let files = Files::new(2);
    let target = files.path("volume/state");
    symlink("volume/state", files.path("node-0.state")).unwrap();
    assert!(refusal(&mut files.command(0), 4).contains("`--state`"));
    fs::create_dir(files.path("volume")).unwrap();
    for incarnation in 0..2 {
        assert_eq!(noted(&mut files.command(0), &target), incarnation);
        assert!(files.path("node-0.state").is_symlink());
    }

    assert!(!files.path("node-0.state.lock").exists());

    // Not even root can now write a draft, as in a read-only folder.
    fs::create_dir(files.path("volume/state.new")).unwrap();
    let spaced = fs::read_to_string(&target)
        .unwrap()
        .replace(',', ",\r\n    ");
    fs::write(&target, spaced).unwrap();
    let inode = target.metadata().unwrap().ino();
    assert_eq!(noted(&mut files.command(0), &target), 2);
    assert_eq!(target.metadata().unwrap().ino(), inode);

    let folder = refusal(files.command(0).arg("--state").arg(files.path("volume")), 2);
    assert!(folder.contains("must be a regular file"));
}

#[test]
#[ignore = "needs a mount namespace"]
fn the_state_file_may_be_mounted_and_a_read_only_folder_names_the_option() {
    let (files, volume) = (Files::new(2), tempfile::NamedTempFile::new().unwrap());
    let inside = |mounts: &str| {
        let (node, mut command) = (files.command(0), Command::new("unshare"));
        let script = format!("{mounts} && exec \"$@\"");
        command.args(["--map-root-user", "--mount", "sh", "-c", &script, "sh"]);
        command
            .env("DIR", files.folder.path())
            .env("FILE", volume.path());
        command.arg(node.get_program()).args(node.get_args());
        command
    };
    let read_only = r#"mount --bind -o ro "$DIR" "$DIR""#;
    let stderr = refusal(&mut inside(read_only), 4);
    assert!(
        stderr.contains("Read-only") && stderr.contains("`--state`"),
        "{stderr}"
    );
    fs::write(files.path("node-0.state"), "").unwrap();
    let mount = r#"mount --bind "$FILE" "$DIR/node-0.state""#;
    assert_eq!(noted(&mut inside(mount), volume.path()), 0);
    assert_eq!(
        noted(
            &mut inside(&format!("{read_only} && {mount}")),
            volume.path()
        ),
        1
    );
    assert!(!files.path("node-0.state.new").exists());
}

#[test]
#[ignore = "needs systemd-analyze"]
fn the_manuals_unit_passes_systemd_analyze() {
    let page = include_str!("../../docs/cluster/deployment.md");
    let unit = page
        .split("```ini\n")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("vcube@0.service");
    fs::write(
        &path,
        unit.replace("/usr/local/bin/vcube", env!("CARGO_BIN_EXE_vcube")),
    )
    .unwrap();
    let output = Command::new("systemd-analyze")
        .arg("verify")
        .arg(path)
        .output()
        .unwrap();
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success() && !complaints.contains("vcube@"),
        "{complaints}"
    );

    // A target starts after the units that it wants, unless they opt out.
    let wants = folder.path().join("multi-user.target.wants");
    fs::create_dir(&wants).unwrap();
    symlink("../vcube@0.service", wants.join("vcube@0.service")).unwrap();
    let dump = Command::new("systemd-analyze")
        .args(["verify", "--man=no", "multi-user.target"])
        .env("SYSTEMD_UNIT_PATH", format!("{}:", folder.path().display()))
        .env("SYSTEMD_LOG_LEVEL", "debug")
        .output()
        .unwrap();
    let dump = String::from_utf8_lossy(&dump.stdout);
    assert!(dump.contains("Wants: vcube@0.service"), "{dump}");
    assert!(!dump.contains("After: vcube@0.service"), "{dump}");
}

#[test]
fn a_node_logs_where_it_listens_and_warns_if_peers_cannot_dial_that() {
    // 0.0.0.0 is no loopback address, and a dial to it stays on this host.
    for (peer, warns) in [("0.0.0.0", true), ("127.0.0.1", false)] {
        let files = Files::with(2, |base| {
            vec![
                "--addresses".into(),
                format!("localhost:{base},{peer}:{}", base + 1),
            ]
        });
        let node = files.start(0, &[]);
        node.wait_for_log(&format!("listening on localhost:{}, which is ", files.base));
        node.wait_for_log("set startup_timeout_ms");
        let warning = "listens on the loopback address";
        if warns {
            node.wait_for_log(warning);
        }
        assert_eq!(
            node.output().log.matches(warning).count(),
            usize::from(warns)
        );
    }
}

#[test]
fn the_log_names_the_step_of_a_dial_that_failed() {
    let files = Files::new(2);
    let _silent = std::net::TcpListener::bind(("127.0.0.1", files.base + 1)).unwrap();
    let node = files.start(0, &["--failure-timeout-ms", "100"]);
    node.wait_for_log("TLS handshake failed: no answer in 2s");
}
