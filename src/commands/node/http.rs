//! The options of the HTTP service.

use std::path::PathBuf;

use tracing::{info, warn};
use vcube_node::{Address, AddressError, ConfigError, Error, HttpOptions, HttpService, Node};

#[derive(clap::Args)]
#[command(next_help_heading = "HTTP service")]
pub struct HttpArgs {
    /// Serve HTTP at HOST:PORT; a port alone is on 127.0.0.1
    #[arg(long, value_name = "ADDR", num_args = 0..=1, default_missing_value = "8400")]
    #[arg(value_parser = address)]
    http: Option<Address>,
    /// Require the bearer token that this file holds
    #[arg(long, value_name = "FILE", requires = "http")]
    http_token_file: Option<PathBuf>,
    /// Answer only to these `Host` names, to localhost and to IP addresses
    #[arg(long, value_name = "LIST", value_delimiter = ',', requires = "http")]
    http_hosts: Vec<String>,
    /// How much of the latest output to keep for streams that resume [default: 8388608 in memory,
    /// 67108864 on disk]
    #[arg(long, value_name = "BYTES", requires = "http")]
    http_window_bytes: Option<usize>,
}

fn address(text: &str) -> Result<Address, AddressError> {
    let port = text.trim().trim_start_matches(':');
    if port.bytes().all(|byte| byte.is_ascii_digit()) {
        return Address::to_listen(&format!("127.0.0.1:{port}"));
    }
    Address::to_listen(text)
}

impl HttpArgs {
    pub fn options(&self) -> Result<HttpOptions, ConfigError> {
        let mut options = HttpOptions::default();
        if let Some(bytes) = self.http_window_bytes {
            options = options.window_bytes(bytes);
        }
        if let Some(path) = &self.http_token_file {
            options = options.token_file(path)?;
        }
        let mut hosts = self.http_hosts.iter();
        hosts.try_fold(options, |options, name| options.allow_host(name))
    }

    pub async fn bind(
        &self,
        node: &Node,
        options: HttpOptions,
    ) -> Result<Option<HttpService>, Error> {
        let Some(address) = &self.http else {
            return Ok(None);
        };
        let http = HttpService::bind_with(address, node.clone(), options).await?;
        info!("serving http://{}", http.local_addr());
        // A token also stops a page that has rebound its name, which cannot know it.
        if !http.local_addr().ip().to_canonical().is_loopback() && self.http_token_file.is_none() {
            warn!(
                "the HTTP service has no authentication: whoever can reach it can broadcast and \
                 read; --http-token-file requires a token, and --http-hosts stops DNS rebinding"
            );
        }
        Ok(Some(http))
    }
}
