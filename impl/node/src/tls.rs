//! Mutual TLS, and the binding of a node's id to its certificate.

mod causes;
mod credentials;
mod renewal;

use std::io;
use std::path::Path;
use std::sync::{Arc, PoisonError, RwLock};

use rustls::client::verify_server_name;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::server::ParsedCertificate;
use rustls::{CipherSuite, NamedGroup};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::TlsStream;
use vcube_proto::ProcessId;

pub(crate) use self::causes::explain;
use self::credentials::{Contents, Credentials, Files};
pub(crate) use self::renewal::Renewal;
use crate::ConfigError;

/// One node's credentials. A renewal reaches every clone, and applies to later handshakes.
#[derive(Clone)]
pub(crate) struct Tls(Arc<Inner>);

struct Inner {
    files: Files,
    current: RwLock<Arc<Credentials>>,
}

impl std::fmt::Debug for Tls {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Tls").finish_non_exhaustive()
    }
}

/// The DNS name in a node's certificate. It is never looked up, so addresses are free to change.
pub(crate) fn certificate_name(cluster: &str, id: ProcessId) -> String {
    format!("node-{id}.{cluster}.vcube")
}

/// rustls deprecates *ring* for its lack of a post-quantum key exchange. The provider that has one
/// takes minutes to build, and these connections do without.
#[allow(deprecated)]
fn provider() -> CryptoProvider {
    let mut provider = rustls::crypto::ring::default_provider();
    // The fastest suite wherever the CPU has AES instructions.
    let fastest = CipherSuite::TLS13_AES_128_GCM_SHA256;
    provider
        .cipher_suites
        .sort_by_key(|suite| suite.suite() != fastest);
    // As strong as that suite. P-384, which may be listed first, costs several times as much.
    (provider.kx_groups).sort_by_key(|group| group.name() != NamedGroup::X25519);
    provider
}

/// A number from the operating system's random source.
pub(crate) fn random() -> io::Result<u64> {
    let mut bytes = [0; 8];
    let source = provider().secure_random;
    let filled = source.fill(&mut bytes);
    filled.map_err(|_| io::Error::other("the system has no source of random numbers"))?;
    Ok(u64::from_le_bytes(bytes))
}

impl Tls {
    /// Loads the credentials and checks them as a peer would, so that a mix-up shows at once.
    pub fn load(
        cluster: &str,
        id: ProcessId,
        ca: &Path,
        certificate: &Path,
        key: &Path,
    ) -> Result<Self, ConfigError> {
        // The files are read again later, when the working folder may be another.
        let [ca, certificate, key] = [ca, certificate, key]
            .map(|path| std::path::absolute(path).unwrap_or_else(|_| path.to_owned()));
        let files = Files {
            cluster: cluster.into(),
            id,
            ca,
            certificate,
            key,
        };
        let current = RwLock::new(Arc::new(files.check(files.read()?)?));
        Ok(Self(Arc::new(Inner { files, current })))
    }

    fn current(&self) -> Arc<Credentials> {
        let current = self.0.current.read();
        current.unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Puts what the files now hold into use if it is sound, and says whether it was new.
    fn renew(&self, contents: Contents) -> Result<bool, ConfigError> {
        if contents == self.current().contents {
            return Ok(false);
        }
        let renewed = Arc::new(self.0.files.check(contents)?);
        let current = self.0.current.write();
        *current.unwrap_or_else(PoisonError::into_inner) = renewed;
        Ok(true)
    }

    /// Succeeds only if the other end proves to be `peer`.
    pub async fn connect<S>(&self, peer: ProcessId, stream: S) -> io::Result<TlsStream<S>>
    where
        S: AsyncRead + AsyncWrite + Unpin,
    {
        let name = server_name(&self.0.files.cluster, peer).map_err(io::Error::other)?;
        Ok(self.current().connector.connect(name, stream).await?.into())
    }

    /// As a node that speaks only wire version 2 connects.
    #[cfg(test)]
    pub async fn connect_without_alpn<S>(&self, peer: ProcessId, stream: S) -> TlsStream<S>
    where
        S: AsyncRead + AsyncWrite + Unpin,
    {
        let name = server_name(&self.0.files.cluster, peer).unwrap();
        let connector = &self.current().connector;
        let connecting = connector.with_alpn(Vec::new()).connect(name, stream);
        connecting.await.unwrap().into()
    }

    /// Succeeds if the other end has a certificate from our CA. [`Self::verify`] says whose.
    pub async fn accept<S>(&self, stream: S) -> io::Result<TlsStream<S>>
    where
        S: AsyncRead + AsyncWrite + Unpin,
    {
        Ok(self.current().acceptor.accept(stream).await?.into())
    }

    /// Whether the other end's certificate is that of node `claimed`.
    pub fn verify<S>(&self, stream: &TlsStream<S>, claimed: ProcessId) -> bool {
        let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
        chain
            .first()
            .is_some_and(|own| check_name(own, &self.0.files.cluster, claimed).is_ok())
    }
}

fn server_name(cluster: &str, id: ProcessId) -> Result<ServerName<'static>, rustls::Error> {
    ServerName::try_from(certificate_name(cluster, id))
        .map_err(|_| rustls::Error::UnsupportedNameType)
}

fn check_name(
    certificate: &CertificateDer,
    cluster: &str,
    id: ProcessId,
) -> Result<(), rustls::Error> {
    verify_server_name(
        &ParsedCertificate::try_from(certificate)?,
        &server_name(cluster, id)?,
    )
}
