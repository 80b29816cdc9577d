//! Runs the binary, as a command or as a server.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

/// Long enough for a loaded machine. Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(180);

pub fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn saved(name: &str) -> String {
    let path = in_project(&format!("specs/traces/{name}.json"));
    path.to_str().unwrap().to_owned()
}

/// A trace that is kept for the tests alone.
pub fn case(name: &str) -> String {
    let path = in_project(&format!("tests/explore/cases/{name}.json"));
    path.to_str().unwrap().to_owned()
}

pub fn json_file(path: impl AsRef<Path>) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// A temporary working folder.
pub struct Folder(tempfile::TempDir);

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    /// Copies in a handler that is kept for the tests, and gives the command that runs it.
    pub fn handler(&self, name: &str) -> String {
        let file = format!("{name}.py");
        self.write(
            &file,
            std::fs::read(in_project("tests/explore/cases").join(&file)).unwrap(),
        );
        format!("python3 {file}")
    }

    /// A shell that is running the file keeps the old text.
    pub fn edit(&self, name: &str, old: &str, new: &str) {
        let text = self.read(name);
        assert_has(&text, old);
        self.write("edited", text.replace(old, new));
        std::fs::rename(self.path("edited"), self.path(name)).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_vcube"));
        command.args(args).current_dir(&self.0);
        command
    }

    pub fn run(&self, args: &[&str]) -> Ran {
        let output = self.command(args).output().unwrap();
        Ran {
            code: output.status.code().unwrap(),
            out: String::from_utf8(output.stdout).unwrap(),
            err: String::from_utf8(output.stderr).unwrap(),
        }
    }

    /// Replays `trace`, which is written to a file first.
    pub fn replay(&self, trace: &Value, options: &[&str]) -> Ran {
        self.write("trace.json", trace.to_string());
        self.run(&[&["replay", "trace.json"], options].concat())
    }

    /// Starts `vcube explore` on a free port, and reads the link that it prints.
    pub fn explore(&self, args: &[&str]) -> Server {
        self.explore_on("127.0.0.1:0", args)
    }

    pub fn explore_on(&self, address: &str, args: &[&str]) -> Server {
        let mut command = self.command(&[&["explore", "--listen", address], args].concat());
        let mut process = Running(command.stdout(Stdio::piped()).spawn().unwrap());
        let lines = BufReader::new(process.0.stdout.take().unwrap()).lines();
        let mut lines = lines.map(Result::unwrap);
        let link = lines.find_map(|line| Some(line[line.find("http://")?..].to_owned()));
        let link = link.expect("explore prints its address");
        Server {
            _process: process,
            address: link.split('/').nth(2).unwrap().to_owned(),
            link,
        }
    }

    /// Explores the instance that `options` give, with spaces between them.
    pub fn explore_instance(&self, options: &str) -> Server {
        self.explore(&options.split(' ').collect::<Vec<_>>())
    }

    /// The same, with the handler `command`.
    pub fn explore_handler(&self, options: &str, command: &str) -> Server {
        self.explore(
            &options
                .split(' ')
                .chain(["--exec", command])
                .collect::<Vec<_>>(),
        )
    }
}

/// A child process that ends with the test.
pub struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

pub struct Server {
    _process: Running,
    pub address: String,
    pub link: String,
}

pub fn client() -> ureq::Agent {
    let config = ureq::Agent::config_builder().proxy(None);
    let config = config.http_status_as_error(false);
    config.timeout_global(Some(PATIENCE)).build().into()
}

impl Server {
    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    /// The path in the printed link, such as `0/1/4`.
    pub fn path(&self) -> &str {
        self.link.split_once("#/steps/").unwrap().1
    }

    pub fn get(&self, path: &str) -> (u16, String) {
        let mut response = client().get(self.url(path)).call().unwrap();
        let body = response.body_mut().read_to_string().unwrap();
        (response.status().as_u16(), body)
    }

    pub fn json(&self, path: &str) -> Value {
        let (status, body) = self.get(path);
        assert_eq!(status, 200, "{path}: {body}");
        serde_json::from_str(&body).unwrap()
    }

    pub fn post(&self, path: &str) -> Value {
        let mut response = client().post(self.url(path)).send_empty().unwrap();
        assert_eq!(response.status(), 200);
        response.body_mut().read_json().unwrap()
    }

    /// The path of the run that takes, each time, the first choice that starts with the next of
    /// `steps`.
    pub fn follow(&self, steps: &[&str]) -> String {
        steps.iter().fold("0".into(), |path, step| {
            let next = self.json(&format!("/.states/{path}?pictures=no"));
            let mut labels = next
                .as_array()
                .unwrap()
                .iter()
                .map(|it| it["label"].as_str().unwrap());
            let index = labels.position(|label| label.starts_with(step));
            format!(
                "{path}/{}",
                index.unwrap_or_else(|| panic!("no `{step}` in {next}"))
            )
        })
    }

    /// The status once no search is running.
    pub fn settled(&self) -> Value {
        let status = || Some(self.json("/.status")).filter(|status| status["running"] == false);
        eventually(status).expect("the search ends")
    }
}

/// Asks until there is an answer, or patience runs out.
pub fn eventually<T>(mut ask: impl FnMut() -> Option<T>) -> Option<T> {
    let started = Instant::now();
    loop {
        match ask() {
            None if started.elapsed() < PATIENCE => std::thread::sleep(Duration::from_millis(25)),
            answer => return answer,
        }
    }
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no `{part}` in:\n{text}");
}

/// Whether the files under docs/ are to be rewritten rather than compared.
pub fn is_updating() -> bool {
    std::env::var_os("UPDATE_PICTURES").is_some()
}
