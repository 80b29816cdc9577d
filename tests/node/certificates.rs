//! Certificates that are wrong, that expire, and that are renewed under a running node.

use std::fs;
use std::process::Command;
use std::time::{Duration, SystemTime};

use nix::sys::signal::Signal::SIGHUP;
use rcgen::ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth};
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, date_time_ymd,
};

use crate::cluster::{Files, refusal};
use crate::http::{get, url};
use crate::process::{Process, wait};

type Authority = CertifiedIssuer<'static, KeyPair>;
type Change = fn(&mut CertificateParams);

fn authority(name: &str) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, name);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params
}

/// Replaces the cluster's CA.
fn new_root(files: &Files) -> Authority {
    let root = Authority::self_signed(authority("root"), KeyPair::generate().unwrap()).unwrap();
    fs::write(files.path("ca.pem"), root.pem()).unwrap();
    root
}

/// Gives a node a new key, and a certificate that `chain` follows in its file.
fn issue(
    files: &Files,
    id: u64,
    by: &Authority,
    chain: &str,
    change: impl Fn(&mut CertificateParams),
) {
    let text = fs::read_to_string(files.path("cluster.toml")).unwrap();
    let name = text.lines().find_map(|line| line.strip_prefix("name = "));
    let name = format!("node-{id}.{}.vcube", name.unwrap().trim_matches('"'));
    let (mut params, key) = (
        CertificateParams::new([name]).unwrap(),
        KeyPair::generate().unwrap(),
    );
    params.extended_key_usages = vec![ServerAuth, ClientAuth];
    change(&mut params);
    let certificate = params.signed_by(&key, by).unwrap().pem() + chain;
    fs::write(files.path(&format!("node-{id}.pem")), certificate).unwrap();
    fs::write(files.path(&format!("node-{id}.key")), key.serialize_pem()).unwrap();
}

fn expiry(node: &Process) -> u64 {
    let metrics = get(&url(node), "/metrics")
        .body_mut()
        .read_to_string()
        .unwrap();
    let name = "vcube_certificate_expiry_timestamp_seconds ";
    let value = metrics.lines().find_map(|line| line.strip_prefix(name));
    value.unwrap().parse().unwrap()
}

#[track_caller]
fn assert_leads_with(files: &Files, file: &str, cause: &str) {
    let stderr = refusal(&mut files.command(0), 2);
    assert!(stderr.contains(&format!("{file}: {cause}")), "{stderr}");
}

#[test]
fn an_error_leads_with_its_cause() {
    let files = Files::new(2);
    let root = new_root(&files);
    let usage = "the certificate has the wrong usage";
    let cases: [(Change, _); 5] = [
        (
            |p| p.not_after = date_time_ymd(2001, 2, 3),
            "the certificate expired on 2001-02-03",
        ),
        (|p| p.extended_key_usages = vec![ServerAuth], usage),
        (|p| p.extended_key_usages = vec![ClientAuth], usage),
        (
            |p| p.is_ca = IsCa::Ca(BasicConstraints::Unconstrained),
            usage,
        ),
        (
            |p| p.subject_alt_names.clear(),
            "this is not node 0's certificate",
        ),
    ];
    for (change, cause) in cases {
        issue(&files, 0, &root, "", change);
        assert_leads_with(&files, "node-0.pem", cause);
    }
    let middle = Authority::signed_by(authority("middle"), KeyPair::generate().unwrap(), &root);
    issue(&files, 0, &middle.unwrap(), "", |_| {});
    assert_leads_with(
        &files,
        "node-0.pem",
        "an intermediate certificate is missing",
    );
}

#[test]
fn a_certificate_that_is_not_yet_valid_is_worth_another_try() {
    let files = Files::new(2);
    issue(&files, 0, &new_root(&files), "", |p| {
        p.not_before = date_time_ymd(3001, 2, 3)
    });
    let cause = "node-0.pem: the certificate is not yet valid: it starts on 3001-02-03";
    assert!(refusal(&mut files.command(0), 4).contains(cause));
}

#[test]
fn renewed_files_take_effect_and_unsound_ones_do_not() {
    let files = Files::new(2);
    let old = new_root(&files);
    let soon = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() + 10 * 86_400 + 3600;
    let mut middle = authority("middle");
    middle.not_after = date_time_ymd(1970, 1, 1) + Duration::from_secs(soon);
    let middle = Authority::signed_by(middle, KeyPair::generate().unwrap(), &old).unwrap();
    issue(&files, 0, &middle, &middle.pem(), |_| {});
    let mut node = files.start(0, &["--http", "0"]);
    node.wait_for_log("expires in 10 day(s)");
    assert_eq!(expiry(&node), soon);

    node.signal(SIGHUP);
    node.wait_for_log("reloaded the certificates");
    fs::write(files.path("node-0.key"), "half written").unwrap();
    node.signal(SIGHUP);
    node.wait_for_log("loaded before stay in use");
    assert_eq!(expiry(&node), soon);

    // With no signal. The peer knows only the new CA, so they meet only if both ends changed.
    let new = new_root(&files);
    for id in [0, 1] {
        issue(&files, id, &new, "", |p| {
            p.not_after = date_time_ymd(2100, 1, 1)
        });
    }
    let peer = files.start(1, &[]);
    node.feed(1);
    wait(|| peer.output().last((0, 0)) == 1);
    assert_eq!(expiry(&node), 4_102_444_800);
    assert!(!peer.output().log.contains("expires in"));
}

#[test]
fn a_peer_whose_certificate_has_run_out_is_told_apart_from_a_stranger() {
    let files = Files::new(2);
    let root = new_root(&files);
    issue(&files, 1, &root, "", |_| {});
    // On a loaded machine the certificate may run out before the node has started.
    let started = (1..8).find_map(|attempt| {
        let end = SystemTime::now() + Duration::from_secs(1 << attempt);
        issue(&files, 0, &root, "", |p| p.not_after = end.into());
        let node = files.start(0, &[]);
        node.wait_for_log("expire");
        let running = node.output().log.contains("WARN");
        running.then_some((node, end))
    });
    let (expired, end) = started.unwrap();
    wait(|| SystemTime::now() > end + Duration::from_secs(1));
    let peer = files.start(1, &[]);
    peer.wait_for_log("its certificate expired on");
    expired.wait_for_log("our certificate has expired");
}

#[test]
#[ignore = "needs openssl"]
fn openssl_accepts_our_certificates_and_its_keys_are_told_apart() {
    let files = Files::new(2);
    let openssl = |arguments: &str| {
        let mut command = Command::new("openssl");
        command
            .current_dir(&files.folder)
            .args(arguments.split(' '));
        let output = command.output().unwrap();
        assert!(output.status.success(), "{arguments}: {output:?}");
    };
    for purpose in ["sslclient", "sslserver"] {
        openssl(&format!(
            "verify -x509_strict -purpose {purpose} -CAfile ca.pem node-0.pem"
        ));
    }
    openssl("verify -x509_strict -CAfile ca.pem ca.pem");
    let (encrypted, unsupported) = ("the key is encrypted", "unsupported key");
    for (making, cause) in [
        ("pkey -in node-1.key -aes128 -passout pass:word", encrypted),
        ("ec -in node-1.key -aes128 -passout pass:word", encrypted),
        (
            "genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-521",
            unsupported,
        ),
        (
            "genpkey -algorithm RSA -pkeyopt rsa_keygen_bits:1024",
            unsupported,
        ),
        (
            "genpkey -algorithm RSA -pkeyopt rsa_keygen_bits:2560",
            "unsupported key: use ECDSA P-256 or P-384, Ed25519, or RSA of 2048, 3072",
        ),
        (
            "genpkey -algorithm RSA -pkeyopt rsa_keygen_bits:2048",
            "this is not the key of",
        ),
        (
            "genpkey -algorithm RSA -pkeyopt rsa_keygen_bits:3072",
            "this is not the key of",
        ),
        (
            "genpkey -algorithm RSA -pkeyopt rsa_keygen_bits:4096",
            "this is not the key of",
        ),
        ("genpkey -algorithm ED448", unsupported),
        ("genpkey -algorithm ED25519", "this is not the key of"),
    ] {
        openssl(&format!("{making} -out node-0.key"));
        assert_leads_with(&files, "node-0.key", cause);
    }
}
