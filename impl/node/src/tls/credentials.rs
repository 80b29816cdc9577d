//! Reads a node's PEM files and checks them as a peer would, so that a mistake shows at once.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use rustls::client::danger::ServerCertVerifier;
use rustls::client::{Resumption, WebPkiServerVerifier};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::TLS13;
use rustls::{CertificateError, ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use vcube_proto::ProcessId;

use super::{causes, certificate_name, check_name, provider, server_name};
use crate::ConfigError;
use crate::wire::Version;

const PEM_LIMIT: u64 = 1 << 20;
/// In seconds, the start of the year 10000, which no certificate can name.
const END_OF_TIME: u64 = 253_402_300_800;

/// Whose credentials these are, and where they are kept.
pub(super) struct Files {
    pub cluster: String,
    pub id: ProcessId,
    pub ca: PathBuf,
    pub certificate: PathBuf,
    pub key: PathBuf,
}

/// What the files held at one time.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Contents {
    ca: String,
    certificate: String,
    key: String,
}

/// Credentials that are ready for both ends of a connection.
pub(super) struct Credentials {
    pub contents: Contents,
    pub acceptor: TlsAcceptor,
    pub connector: TlsConnector,
    /// When the first certificate of the chain expires.
    pub expiry: SystemTime,
}

impl Files {
    pub fn read(&self) -> Result<Contents, ConfigError> {
        let read = |path| match vcube_text::read(path, PEM_LIMIT) {
            Ok(text) => Ok(text.lines().flat_map(|line| [line.trim(), "\n"]).collect()),
            Err(vcube_text::ReadError::Encoding { .. }) => {
                let cause = "this is not PEM text; if it is DER, convert it with openssl";
                Err(ConfigError::content(path, cause))
            }
            Err(error) => Err(error.into()),
        };
        Ok(Contents {
            ca: read(&self.ca)?,
            certificate: read(&self.certificate)?,
            key: read(&self.key)?,
        })
    }

    pub fn check(&self, contents: Contents) -> Result<Credentials, ConfigError> {
        let provider = Arc::new(provider());
        let mut roots = RootCertStore::empty();
        for root in parse::<CertificateDer>(&self.ca, &contents.ca, "certificate")? {
            let added = roots.add(root);
            added.map_err(|error| ConfigError::content(&self.ca, error))?;
        }
        let roots = Arc::new(roots);
        let bad_ca = |error| ConfigError::content(&self.ca, error);
        let clients = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone());
        let servers = WebPkiServerVerifier::builder_with_provider(roots, provider.clone());
        let (clients, servers) = (
            clients.build().map_err(bad_ca)?,
            servers.build().map_err(bad_ca)?,
        );

        let chain = parse(&self.certificate, &contents.certificate, "certificate")?;
        let verify = |time| {
            let (own, name) = (&chain[0], server_name(&self.cluster, self.id)?);
            check_name(own, &self.cluster, self.id)?;
            clients.verify_client_cert(own, &chain[1..], time)?;
            let verified = servers.verify_server_cert(own, &chain[1..], &name, &[], time);
            verified.map(drop)
        };
        verify(UnixTime::now()).map_err(|error| self.bad_certificate(&error))?;
        let expiry = expiry(verify);

        let signer = provider.key_provider.load_private_key(self.key(&contents)?);
        let signer = signer.map_err(|_| self.unsupported_key())?;
        let own = CertifiedKey::new(chain, signer);
        own.keys_match().map_err(|_| {
            let cause = format!("this is not the key of {}", self.certificate.display());
            ConfigError::content(&self.key, cause)
        })?;
        let own = Arc::new(SingleCertAndKey::from(own));

        let supported = "the provider has suites for TLS 1.3";
        let mut server = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&TLS13])
            .expect(supported)
            .with_client_cert_verifier(clients)
            .with_cert_resolver(own.clone());
        let mut client = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&TLS13])
            .expect(supported)
            .with_webpki_verifier(servers)
            .with_client_cert_resolver(own);
        server.alpn_protocols = Version::OFFERS.map(Vec::from).into();
        client.alpn_protocols = server.alpn_protocols.clone();
        server.send_tls13_tickets = 0;
        client.resumption = Resumption::disabled();
        Ok(Credentials {
            contents,
            acceptor: Arc::new(server).into(),
            connector: Arc::new(client).into(),
            expiry,
        })
    }

    fn bad_certificate(&self, error: &rustls::Error) -> ConfigError {
        use CertificateError::{
            BadSignature, NotValidForNameContext, NotValidYet, NotValidYetContext, UnknownIssuer,
        };
        let rustls::Error::InvalidCertificate(fault) = error else {
            return ConfigError::content(&self.certificate, error);
        };
        let (id, ca) = (self.id, self.ca.display());
        let cause = match fault {
            NotValidForNameContext { .. } => format!(
                "this is not node {id}'s certificate in this cluster: the file must start with one \
                 whose subjectAltName is DNS:{}",
                certificate_name(&self.cluster, id)
            ),
            UnknownIssuer => format!(
                "an intermediate certificate is missing, or its CA is not in {ca}; put the \
                 intermediates after the node's own certificate"
            ),
            BadSignature => format!("it was signed with another key than that of the CA in {ca}"),
            _ => format!("the certificate {}", causes::predicate(fault)),
        };
        let path = self.certificate.clone();
        match fault {
            NotValidYet | NotValidYetContext { .. } => ConfigError::NotYetValid { path, cause },
            _ => ConfigError::Content { path, cause },
        }
    }

    fn key(&self, contents: &Contents) -> Result<PrivateKeyDer<'static>, ConfigError> {
        let has = |words| contents.key.contains(words);
        if has("BEGIN ENCRYPTED PRIVATE KEY") || has("Proc-Type: 4,ENCRYPTED") {
            let cause = "the key is encrypted; write a copy with no passphrase, by `openssl pkey`";
            return Err(ConfigError::content(&self.key, cause));
        }
        parse(&self.key, &contents.key, "private key")
            .map(|mut keys| keys.swap_remove(0))
            .map_err(|error| match has("OPENSSH PRIVATE") || has("DSA PRIVATE") {
                true => self.unsupported_key(),
                false => error,
            })
    }

    fn unsupported_key(&self) -> ConfigError {
        let cause = "unsupported key: use ECDSA P-256 or P-384, Ed25519, or RSA of 2048, 3072 or \
                     4096 bits, as PKCS#8, SEC1 or PKCS#1";
        ConfigError::content(&self.key, cause)
    }
}

/// The last moment at which `verify` accepts a chain that it accepts now.
///
/// Asking the verifier gives the date on which peers will act, intermediates included.
fn expiry(verify: impl Fn(UnixTime) -> Result<(), rustls::Error>) -> SystemTime {
    let mut last = UnixTime::since_unix_epoch(Duration::from_secs(END_OF_TIME));
    while let Err(rustls::Error::InvalidCertificate(fault)) = verify(last)
        && let CertificateError::ExpiredContext { not_after, .. } = fault
    {
        last = not_after;
    }
    SystemTime::UNIX_EPOCH + Duration::from_secs(last.as_secs())
}

/// Every item of one kind in a PEM file: at least one.
fn parse<T: PemObject>(path: &Path, text: &str, kind: &str) -> Result<Vec<T>, ConfigError> {
    let cause = match T::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(items) if !items.is_empty() => return Ok(items),
        Ok(_) => format!("it holds no {kind} in PEM form"),
        Err(pem::Error::MissingSectionEnd { .. }) => "damaged PEM: it has no END line".into(),
        Err(error) => format!("damaged PEM ({error})"),
    };
    Err(ConfigError::content(path, cause))
}
