//! What an operator may choose about the HTTP service.

use std::fmt;
use std::path::Path;

use axum::http::uri::Authority;
use rustls::pki_types::ServerName;

use crate::ConfigError;

const TOKEN_LIMIT: u64 = 4096;

/// Who may use an [`HttpService`](crate::HttpService), and how far back its streams can resume.
#[derive(Clone, Debug, Default)]
pub struct HttpOptions {
    pub(super) token: Option<Token>,
    pub(super) hosts: Vec<String>,
    pub(super) window_bytes: Option<usize>,
}

#[derive(Clone)]
pub(super) struct Token(pub String);

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Token").finish_non_exhaustive()
    }
}

impl HttpOptions {
    /// The size of the window unless another is chosen: 8 MiB.
    pub const DEFAULT_WINDOW_BYTES: usize = 8 << 20;
    /// The same for a durable node, whose window is on disk: 64 MiB.
    pub const DEFAULT_DISK_WINDOW_BYTES: usize = 64 << 20;

    /// Requires the bearer token that this file holds, on every route but `/ready`.
    pub fn token_file(mut self, path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let path = path.as_ref();
        let text = vcube_text::read(path, TOKEN_LIMIT)?;
        let token = text.trim();
        if token.is_empty() {
            return Err(ConfigError::content(path, "the token file is empty"));
        }
        if !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            let cause = "a token is one line of printable ASCII, with no spaces";
            return Err(ConfigError::content(path, cause));
        }
        self.token = Some(Token(token.into()));
        Ok(self)
    }

    /// Allows this name in the `Host` header, on any port.
    ///
    /// Once one is allowed, all others are refused, save for IP addresses, `localhost` and the name
    /// that the service is bound to.
    pub fn allow_host(mut self, name: &str) -> Result<Self, ConfigError> {
        self.hosts.push(host_name(name.trim()).ok_or_else(|| {
            let name = vcube_text::printable(name);
            ConfigError::Invalid(format!(
                "`{name}` is not a host name, such as db0.example.org"
            ))
        })?);
        Ok(self)
    }

    /// Keeps about this many bytes of recent lines, and at least the last one, for resuming. A durable
    /// node keeps this many bytes of deliveries in its store, where they outlast a restart.
    #[must_use]
    pub fn window_bytes(mut self, bytes: usize) -> Self {
        self.window_bytes = Some(bytes);
        self
    }
}

/// The name or IP address in `HOST[:PORT]`, in one spelling.
pub(super) fn host_name(text: &str) -> Option<String> {
    let authority = Authority::try_from(text).ok()?;
    let name = authority.host().trim_matches(['[', ']']);
    ServerName::try_from(name).ok()?;
    Some(name.trim_end_matches('.').to_ascii_lowercase())
}
