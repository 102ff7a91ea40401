//! Finds a node's secrets, and generates those that a node on SQLite has not been given.
//!
//! A secret comes from an environment variable `NAME`, or from the file that `NAME_FILE` names. It never comes from a
//! flag, which other users of the machine can see. A generated secret is kept as a file in the data folder.

use crate::{crypto, text_file};
use anyhow::{Context, Error, Result, anyhow, bail};
use std::{
    env::VarError,
    fs,
    io::{self, ErrorKind, Read, Write},
    path::{Path, PathBuf},
};

/// No more than this is read of a secret's file, in case the path names something huge or endless.
const MAX_FILE_BYTES: u64 = 64 * 1024;

/// Names one of the three secrets that a node needs. It does not hold the value.
#[derive(Clone, Copy)]
pub enum Secret {
    /// The secret that signs users' tokens.
    Jwt,
    /// The credential of the app's backend.
    ServerKey,
    /// The keys that encrypt stored messages.
    EncryptionKeys,
}

impl Secret {
    pub(super) fn variable(self) -> &'static str {
        match self {
            Self::Jwt => "TIDINGS_JWT_SECRET",
            Self::ServerKey => "TIDINGS_SERVER_KEY",
            Self::EncryptionKeys => "TIDINGS_ENCRYPTION_KEYS",
        }
    }

    /// Returns the end of an error message, which says how to make such a secret.
    pub(super) fn advice(self) -> &'static str {
        match self {
            Self::Jwt | Self::ServerKey => "make one with `openssl rand -hex 32`",
            Self::EncryptionKeys => "make one with `tidings keys generate`, or `openssl rand -base64 32`",
        }
    }

    /// Returns the value that the secret's variable, or its `_FILE` variable, gives.
    pub(super) fn read_environment(self) -> Result<Option<String>> {
        let variable = self.variable();
        let value = match std::env::var(variable) {
            Ok(value) => Some(value),
            Err(VarError::NotPresent) => None,
            Err(VarError::NotUnicode(_)) => bail!("{variable} is not UTF-8"),
        };
        value_or_file(variable, value)
    }

    /// Returns the error for a secret that is not set although the database is Postgres.
    pub(super) fn missing_error(self) -> Error {
        anyhow!("{} must be set with Postgres, to the same value on every node; {}", self.variable(), self.advice())
    }

    pub(super) fn file_in(self, folder: &Path) -> PathBuf {
        folder.join(match self {
            Self::Jwt => "jwt-secret",
            Self::ServerKey => "server-key",
            Self::EncryptionKeys => "encryption-keys",
        })
    }

    /// Reads the secret from the data folder, and generates it there the first time.
    pub(super) fn read_or_generate(self, folder: &Path) -> Result<String> {
        let generate = match self {
            Self::Jwt | Self::ServerKey => crypto::generate_secret,
            Self::EncryptionKeys => crypto::generate_encryption_key,
        };

        let path = self.file_in(folder);
        if !path.exists() {
            make_private_folder(folder)?;
            create_once(folder, &path, &generate()).with_context(|| format!("cannot write {}", path.display()))?;
            tracing::info!("{} is not set, so one was generated in {}", self.variable(), path.display());
        }
        read_file(&path)
    }
}

/// Returns `value`, which is that of `variable`, or else the content of the file that `<variable>_FILE` names. An
/// empty variable counts as unset.
pub fn value_or_file(variable: &str, value: Option<String>) -> Result<Option<String>> {
    let value = value.filter(|value| !value.is_empty());
    let path = std::env::var_os(format!("{variable}_FILE")).filter(|path| !path.is_empty());
    match (value, path) {
        (Some(_), Some(_)) => bail!("set {variable} or {variable}_FILE, not both"),
        (None, Some(path)) => read_file(path.as_ref()).map(Some).with_context(|| format!("{variable}_FILE")),
        (value, None) => Ok(value),
    }
}

/// Reads a secret from a file, without the byte-order mark and the line end that an editor may have added.
pub fn read_file(path: &Path) -> Result<String> {
    let text = read_text(path).with_context(|| format!("cannot read {} as text", path.display()))?;
    match text.trim() {
        "" => bail!("{} is empty", path.display()),
        // UTF-16 without a byte-order mark passes for UTF-8 that is full of NULs.
        text if text.contains('\0') => bail!("{} is not UTF-8 text; save it as UTF-8", path.display()),
        text => Ok(text.to_owned()),
    }
}

fn read_text(path: &Path) -> io::Result<String> {
    let file = fs::File::open(path)?;
    let mut text = String::new();
    text_file::as_utf8(file.take(MAX_FILE_BYTES)).read_to_string(&mut text)?;
    Ok(text)
}

/// Creates the file at `path` in `folder`, so that it appears whole or not at all, with mode 0600. If another process
/// wins the race to create it, that one's value stays.
fn create_once(folder: &Path, path: &Path, value: &str) -> io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{value}")?;
    file.as_file().sync_all()?;

    if let Err(failure) = file.persist_noclobber(path)
        && failure.error.kind() != ErrorKind::AlreadyExists
    {
        return Err(failure.error);
    }

    // The file's name survives a crash only once its folder is synced.
    if cfg!(unix) {
        fs::File::open(folder)?.sync_all()?;
    }
    Ok(())
}

/// Creates the folder, if it is missing, so that only this user can enter it.
pub fn make_private_folder(folder: &Path) -> Result<()> {
    let mut builder = fs::DirBuilder::new();
    builder.recursive(true);
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.create(folder).with_context(|| format!("cannot create the data folder {}", folder.display()))
}
