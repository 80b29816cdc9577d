//! Mutual TLS, and the binding of a node's id to its certificate.

use std::io;
use std::path::Path;
use std::sync::Arc;

use rustls::client::{Resumption, verify_server_name};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{CipherSuite, ClientConfig, RootCertStore, ServerConfig};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};
use vcube_proto::ProcessId;

use crate::ConfigError;

const PEM_LIMIT: u64 = 1 << 20;

/// One node's credentials, ready for both ends of a connection.
#[derive(Clone)]
pub(crate) struct Tls {
    cluster: Arc<str>,
    acceptor: TlsAcceptor,
    connector: TlsConnector,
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
        let provider = Arc::new(provider());

        let mut roots = RootCertStore::empty();
        for root in read_pem::<CertificateDer>(ca, "certificate")? {
            roots
                .add(root)
                .map_err(|error| ConfigError::content(ca, error))?;
        }
        let roots = Arc::new(roots);
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone())
            .build()
            .map_err(|error| ConfigError::content(ca, error))?;

        let chain = read_pem::<CertificateDer>(certificate, "certificate")?;
        let signed = verifier.verify_client_cert(&chain[0], &chain[1..], UnixTime::now());
        signed
            .and(check_name(&chain[0], cluster, id))
            .map_err(|error| {
                let cause =
                    format!("this is not node {id}'s certificate in this cluster ({error})");
                ConfigError::content(certificate, cause)
            })?;

        let secret = read_pem::<PrivateKeyDer>(key, "private key")?.swap_remove(0);
        let unusable = |error| {
            let cause = format!("this is not the key of {} ({error})", certificate.display());
            ConfigError::content(key, cause)
        };
        let mut server = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])
            .map(|builder| builder.with_client_cert_verifier(verifier))
            .and_then(|builder| builder.with_single_cert(chain.clone(), secret.clone_key()))
            .map_err(unusable)?;
        let mut client = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&rustls::version::TLS13])
            .map(|builder| builder.with_root_certificates(roots))
            .and_then(|builder| builder.with_client_auth_cert(chain, secret))
            .map_err(unusable)?;
        server.send_tls13_tickets = 0;
        client.resumption = Resumption::disabled();
        Ok(Self {
            cluster: cluster.into(),
            acceptor: Arc::new(server).into(),
            connector: Arc::new(client).into(),
        })
    }

    /// Succeeds only if the other end proves to be `peer`.
    pub async fn connect<S>(&self, peer: ProcessId, stream: S) -> io::Result<TlsStream<S>>
    where
        S: AsyncRead + AsyncWrite + Unpin,
    {
        let name = server_name(&self.cluster, peer).map_err(io::Error::other)?;
        Ok(self.connector.connect(name, stream).await?.into())
    }

    /// Succeeds if the other end has a certificate from our CA. [`Self::verify`] says whose.
    pub async fn accept<S>(&self, stream: S) -> io::Result<TlsStream<S>>
    where
        S: AsyncRead + AsyncWrite + Unpin,
    {
        Ok(self.acceptor.accept(stream).await?.into())
    }

    /// Whether the other end's certificate is that of node `claimed`.
    pub fn verify<S>(&self, stream: &TlsStream<S>, claimed: ProcessId) -> bool {
        let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
        chain
            .first()
            .is_some_and(|own| check_name(own, &self.cluster, claimed).is_ok())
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

/// Every item of one kind in a PEM file: at least one.
fn read_pem<T: PemObject>(path: &Path, kind: &str) -> Result<Vec<T>, ConfigError> {
    let text = vcube_text::read(path, PEM_LIMIT)?;
    let trimmed: String = text.lines().flat_map(|line| [line.trim(), "\n"]).collect();
    match T::pem_slice_iter(trimmed.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(items) if !items.is_empty() => Ok(items),
        Ok(_) => Err(ConfigError::content(
            path,
            format!("it holds no {kind} in PEM form"),
        )),
        Err(error) => Err(ConfigError::content(path, format!("damaged PEM ({error})"))),
    }
}
