//! A token, a certificate authority and a certificate for 127.0.0.1, made afresh for each test.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rodent_ballista::Client;
use tempfile::TempDir;

/// Which protections a process is given.
#[derive(Clone, Copy, Debug)]
pub struct Protection {
    pub token: bool,
    pub tls: bool,
}

impl Protection {
    pub const NONE: Self = Self {
        token: false,
        tls: false,
    };
    pub const TOKEN: Self = Self {
        token: true,
        tls: false,
    };
    pub const TLS: Self = Self {
        token: false,
        tls: true,
    };
    pub const BOTH: Self = Self {
        token: true,
        tls: true,
    };
}

/// A folder with the files `token`, `ca.pem`, `cert.pem` and `key.pem`.
pub struct Credentials {
    pub token: String,
    folder: TempDir,
}

impl Credentials {
    pub fn generate() -> Self {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let id: u64 = rand::random();
        let name = format!("test authority {id}");
        authority.distinguished_name.push(DnType::CommonName, name);
        let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap());
        let (authority, key) = (authority.unwrap(), KeyPair::generate().unwrap());
        let certificate = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        let certificate = certificate.signed_by(&key, &authority).unwrap();

        let token = format!("{:032x}", rand::random::<u128>());
        let folder = TempDir::new().unwrap();
        for (name, text) in [
            ("token", format!("{token}\n")),
            ("ca.pem", authority.pem()),
            ("cert.pem", certificate.pem()),
            ("key.pem", key.serialize_pem()),
        ] {
            std::fs::write(folder.path().join(name), text).unwrap();
        }
        Self { token, folder }
    }

    pub fn path(&self, file: &str) -> String {
        self.folder.path().join(file).display().to_string()
    }

    /// The flags of `rodent-cluster sql`.
    pub fn client_flags(&self, protection: Protection) -> Vec<String> {
        let token = protection
            .token
            .then(|| format!("--token-file={}", self.path("token")));
        let tls = protection
            .tls
            .then(|| format!("--tls-ca={}", self.path("ca.pem")));
        token.into_iter().chain(tls).collect()
    }

    /// The flags of a scheduler or an executor.
    pub fn server_flags(&self, protection: Protection) -> Vec<String> {
        let mut flags = self.client_flags(protection);
        if protection.tls {
            flags.push(format!("--tls-cert={}", self.path("cert.pem")));
            flags.push(format!("--tls-key={}", self.path("key.pem")));
        }
        flags
    }

    pub fn client(&self, scheduler: &str, protection: Protection) -> Client {
        let mut client = Client::new(scheduler);
        if protection.token {
            client = client.with_token_file(self.path("token"));
        }
        if protection.tls {
            client = client.with_tls_ca(self.path("ca.pem"));
        }
        client
    }
}
