//! Just enough of WebDriver to use a page in headless Chromium.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::{Running, client, eventually};

pub struct Browser {
    session: String,
    _driver: Running,
    _profile: tempfile::TempDir,
}

fn post(url: &str, body: Value) -> Result<Value, Value> {
    let mut response = client().post(url).send_json(body).unwrap();
    let answer = response.body_mut().read_json::<Value>().unwrap()["value"].take();
    if response.status().is_success() {
        Ok(answer)
    } else {
        Err(answer)
    }
}

impl Browser {
    pub fn start() -> Self {
        let driver = Command::new("chromedriver")
            .arg("--port=0")
            .stdout(Stdio::piped())
            .spawn();
        let mut driver = Running(driver.expect("chromedriver is on PATH"));
        let mut lines = BufReader::new(driver.0.stdout.take().unwrap()).lines();
        let port = lines.by_ref().map(Result::unwrap).find_map(|line| {
            let (_, port) = line.split_once("started successfully on port ")?;
            port.trim_end_matches('.').parse::<u16>().ok()
        });
        std::thread::spawn(move || lines.count());

        let profile = tempfile::tempdir().unwrap();
        let mut flags = vec![format!("--user-data-dir={}", profile.path().display())];
        flags.extend(
            "headless disable-gpu disable-quic disable-dev-shm-usage no-first-run disable-sync \
             disable-background-networking disable-component-update no-proxy-server window-size=1440,1100"
                .split(' ')
                .map(|flag| format!("--{flag}")),
        );
        // Chromium's sandbox refuses to start as root.
        if Command::new("id")
            .arg("-u")
            .output()
            .is_ok_and(|id| id.stdout == b"0\n")
        {
            flags.push("--no-sandbox".into());
        }
        let wanted = json!({"goog:chromeOptions": {"args": flags}, "goog:loggingPrefs": {"browser": "SEVERE"}});
        let sessions = format!(
            "http://127.0.0.1:{}/session",
            port.expect("chromedriver starts")
        );
        let created = post(&sessions, json!({"capabilities": {"alwaysMatch": wanted}})).unwrap();
        Self {
            session: format!("{sessions}/{}", created["sessionId"].as_str().unwrap()),
            _driver: driver,
            _profile: profile,
        }
    }

    fn command(&self, name: &str, body: Value) -> Result<Value, Value> {
        post(&format!("{}/{name}", self.session), body)
    }

    pub fn open(&self, url: &str) {
        self.command("url", json!({"url": url})).unwrap();
    }

    pub fn resize(&self, width: u32, height: u32) {
        self.command("window/rect", json!({"width": width, "height": height}))
            .unwrap();
    }

    /// Resizes the window until the page itself has this size.
    pub fn resize_page(&self, width: u32, height: u32) {
        let frame = |side| {
            self.evaluate(&format!("outer{side} - inner{side}"))
                .as_u64()
        };
        let [across, down] = ["Width", "Height"].map(|side| frame(side).unwrap() as u32);
        self.resize(width + across, height + down);
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        let script = json!({"script": format!("return {expression}"), "args": []});
        self.command("execute/sync", script).unwrap()
    }

    pub fn text(&self, selector: &str) -> String {
        let element = format!("document.querySelector({})", json!(selector));
        let text = self.evaluate(&format!("{element}?.innerText"));
        text.as_str().unwrap_or_default().to_owned()
    }

    /// Waits until the element shows `part`.
    #[track_caller]
    pub fn expect(&self, selector: &str, part: &str) {
        let shown = eventually(|| self.text(selector).contains(part).then_some(()));
        assert!(
            shown.is_some(),
            "no `{part}` in {selector} of:\n{}",
            self.text("body")
        );
    }

    /// Clicks the first link, button or fold within the element of that `id` whose text has `part`.
    #[track_caller]
    pub fn click(&self, id: &str, part: &str) {
        let path = format!(
            "//*[@id='{id}']/descendant-or-self::*[self::a or self::button or self::summary][contains(., '{part}')]"
        );
        let click = || {
            let found = self
                .command("element", json!({"using": "xpath", "value": path}))
                .ok()?;
            let element = found.as_object()?.values().next()?.as_str()?;
            self.command(&format!("element/{element}/click"), json!({}))
                .ok()
        };
        assert!(
            eventually(click).is_some(),
            "cannot click `{part}` in:\n{}",
            self.text("body")
        );
    }

    pub fn press(&self, key: char) {
        let strokes = ["keyDown", "keyUp"].map(|stroke| json!({"type": stroke, "value": key}));
        let keyboard = json!({"type": "key", "id": "keyboard", "actions": strokes});
        self.command("actions", json!({"actions": [keyboard]}))
            .unwrap();
    }

    /// The script errors and failed requests since the last call.
    pub fn errors(&self) -> Value {
        self.command("se/log", json!({"type": "browser"})).unwrap()
    }

    /// A PNG of the window.
    pub fn screenshot(&self) -> Vec<u8> {
        let mut response = client()
            .get(format!("{}/screenshot", self.session))
            .call()
            .unwrap();
        let encoded = response.body_mut().read_json::<Value>().unwrap()["value"].take();
        let decoded = self.evaluate(&format!(
            "Array.from(atob({encoded}), (c) => c.charCodeAt(0))"
        ));
        serde_json::from_value(decoded).unwrap()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        _ = client().delete(&self.session).call();
    }
}
