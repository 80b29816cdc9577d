//! The CA that `cluster init` makes, and the certificates that it signs.

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose, PKCS_ECDSA_P256_SHA256,
};
use vcube_proto::ProcessId;

use crate::tls;

/// A file's name and content.
pub(super) type NewFile = (String, String);

/// The names of a node's certificate and key.
pub(super) fn file_names(id: ProcessId) -> [String; 2] {
    ["pem", "key"].map(|extension| format!("node-{id}.{extension}"))
}

pub(super) struct Authority<'a> {
    cluster: &'a str,
    issuer: Issuer<'static, KeyPair>,
}

impl<'a> Authority<'a> {
    /// A new CA, with its certificate and key.
    pub fn create(cluster: &'a str) -> Result<(Self, [NewFile; 2]), rcgen::Error> {
        let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?;
        let params = params(cluster);
        let files = [
            ("ca.pem".into(), params.self_signed(&key)?.pem()),
            ("ca.key".into(), key.serialize_pem()),
        ];
        let issuer = Issuer::new(params, key);
        Ok((Self { cluster, issuer }, files))
    }

    /// The CA that [`Self::create`] made with this key. All else follows from the cluster's name.
    pub fn open(cluster: &'a str, key: &str) -> Result<Self, rcgen::Error> {
        let key: String = key.lines().flat_map(|line| [line.trim(), "\n"]).collect();
        let issuer = Issuer::new(params(cluster), KeyPair::from_pem(&key)?);
        Ok(Self { cluster, issuer })
    }

    /// A node's certificate and key.
    pub fn issue(&self, id: ProcessId) -> Result<[NewFile; 2], rcgen::Error> {
        let name = tls::certificate_name(self.cluster, id);
        let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?;
        let mut node = CertificateParams::new([name.clone()])?;
        node.distinguished_name.push(DnType::CommonName, name);
        // Strict validators, such as Python's, require these.
        node.use_authority_key_identifier_extension = true;
        node.is_ca = IsCa::ExplicitNoCa;
        node.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        node.extended_key_usages = vec![
            ExtendedKeyUsagePurpose::ServerAuth,
            ExtendedKeyUsagePurpose::ClientAuth,
        ];
        let [certificate_file, key_file] = file_names(id);
        Ok([
            (certificate_file, node.signed_by(&key, &self.issuer)?.pem()),
            (key_file, key.serialize_pem()),
        ])
    }
}

fn params(cluster: &str) -> CertificateParams {
    let mut ca = CertificateParams::default();
    ca.distinguished_name
        .push(DnType::CommonName, format!("vcube CA {cluster}"));
    ca.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    ca.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    ca
}
