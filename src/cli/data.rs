//! The commands that work on stored data as a whole: `export`, `import`, `backup`, `restore` and `keys`.
//!
//! They work on the database directly, not through a node, and each returns the text to print when it is done. A
//! command that writes a file first writes a temporary one, a draft, so that an interrupted run leaves no half-written
//! file under the real name.

use super::{print_line, progress::ConsoleProgress};
use crate::{
    config::Config,
    crypto,
    model::DEFAULT_TENANT,
    service::{
        admin::{keys, tenants},
        node::open_store,
    },
    store, text_file,
    transfer::{self, Imported, ProgressReporter},
};
use anyhow::{Context, Result, ensure};
use std::{
    fs::{self, File},
    io::{self, BufReader, BufWriter, Read},
    path::{Path, PathBuf},
    time::Duration,
};
use tempfile::NamedTempFile;

/// How often a backup's file is measured, to show its progress.
const SIZE_CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// A restore copies this many bytes at a time. In between, it shows its progress and can be interrupted.
const COPY_CHUNK_BYTES: u64 = 16 * 1024 * 1024;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write a tenant to a file of JSON Lines, in plain text. Nodes may be running
    Export(TransferArguments),
    /// Read such a file into an empty tenant. It can be interrupted and repeated
    Import(TransferArguments),
    /// Copy the SQLite database. The node may be running
    Backup { file: PathBuf },
    /// Put a backup in the SQLite database's place. The node must be stopped
    Restore { file: PathBuf },
    /// Rotate the encryption keys
    #[command(subcommand)]
    Keys(KeyCommand),
}

#[derive(clap::Subcommand)]
pub enum KeyCommand {
    /// Print a new key
    Generate,
    /// Move all that is sealed to the first key, so that the others can go. Nodes may be running
    Reseal,
}

#[derive(clap::Args)]
pub struct TransferArguments {
    file: PathBuf,
    #[arg(long, default_value = DEFAULT_TENANT)]
    tenant: String,
}

pub async fn run(config: &Config, command: Command) -> Result<()> {
    let report = match command {
        Command::Export(arguments) => export(config, arguments).await?,
        Command::Import(arguments) => import(config, arguments).await?,
        Command::Backup { file } => back_up(config, &file).await?,
        Command::Restore { file } => restore(config, &file).await?,
        Command::Keys(KeyCommand::Generate) => crypto::generate_encryption_key(),
        Command::Keys(KeyCommand::Reseal) => reseal(config).await?,
    };
    print_line(report);
    Ok(())
}

async fn export(config: &Config, TransferArguments { file, tenant }: TransferArguments) -> Result<String> {
    let store = open_existing(config).await?;
    let tenant = tenants::find(&store, &tenant).await?;

    let draft = draft_beside(config, &file)?;
    let output = BufWriter::new(draft.as_file());
    let counts = transfer::export(&store, tenant, output, &ConsoleProgress::new()).await?;
    finish_draft(draft, &file)?;

    Ok(format!(
        "Exported to {} ({counts}).\nIt holds the messages in plain text, so only you can read it (mode 0600). \
         Attachments' files are not in it.",
        file.display()
    ))
}

async fn import(config: &Config, TransferArguments { file, tenant }: TransferArguments) -> Result<String> {
    let source = File::open(&file).with_context(|| format!("cannot read {}", file.display()))?;
    let size = source.metadata()?.len();
    let store = open_store(config).await?;
    let tenant = tenants::find(&store, &tenant).await?;

    let lines = BufReader::new(text_file::as_utf8(source));
    let imported = transfer::import(&store, &tenant, lines, size, &ConsoleProgress::new()).await;
    store.close().await;

    let imported = imported.with_context(|| format!("cannot import {}", file.display()))?;
    Ok(match imported {
        Imported::Now(counts) => format!("Imported into the tenant {} ({counts}).", tenant.id),
        Imported::Earlier => "This file was imported before. Nothing has changed.".into(),
    })
}

async fn back_up(config: &Config, file: &Path) -> Result<String> {
    let database = sqlite_file(config)?;
    let draft = draft_beside(config, file)?;

    let progress = ConsoleProgress::new();
    progress.begin("Copying", file_size(&database));
    tokio::select! {
        result = store::back_up(&database, draft.path()) => result?,
        () = report_growth(draft.path(), &progress) => {}
    }
    finish_draft(draft, file)?;

    Ok(format!(
        "Backed up to {}.\nKeep the encryption keys and the attachments too: they are not in it, and without the keys no message can be read.",
        file.display()
    ))
}

/// Reports a file's growth as progress, since the backup that writes it reports none. It never returns.
async fn report_growth(file: &Path, progress: &ConsoleProgress) {
    let mut previous_size = 0;
    loop {
        tokio::time::sleep(SIZE_CHECK_INTERVAL).await;
        let size = file_size(file);
        progress.advance(size.saturating_sub(previous_size));
        previous_size = size;
    }
}

/// Returns 0 for a file that cannot be read.
fn file_size(file: &Path) -> u64 {
    fs::metadata(file).map_or(0, |metadata| metadata.len())
}

async fn restore(config: &Config, file: &Path) -> Result<String> {
    let database = sqlite_file(config)?;
    let progress = ConsoleProgress::new();
    let mut backup = File::open(file).with_context(|| format!("cannot read {}", file.display()))?;
    let mut draft = draft_in(&config.data_dir)?;

    progress.begin("Copying", backup.metadata()?.len());
    loop {
        let mut chunk = backup.by_ref().take(COPY_CHUNK_BYTES);
        let copied = io::copy(&mut chunk, &mut draft)?;
        if copied == 0 {
            break;
        }
        progress.advance(copied);
        // The copying blocks, so a signal can only be noticed here.
        tokio::task::yield_now().await;
    }
    draft.as_file().sync_all()?;

    // The check reports no progress, so it is shown as a single step.
    progress.begin("Checking", 1);
    let replaced = store::restore(&database, draft.path(), &config.encryption_keys()?).await?;
    let note = replaced.map(|path| format!(" The database that it replaced is now {}.", path.display()));
    Ok(format!("Restored from {}.{}", file.display(), note.unwrap_or_default()))
}

/// Encrypts all stored data again under the first of the encryption keys.
async fn reseal(config: &Config) -> Result<String> {
    let store = open_existing(config).await?;
    let count = keys::reseal(&store, &ConsoleProgress::new()).await?;
    Ok(format!("Resealed {count} messages. Only the first key is needed now, but older backups still need theirs."))
}

/// Opens the store, but refuses to create a SQLite file. A command that is run in the wrong folder would otherwise make
/// an empty database and report success.
async fn open_existing(config: &Config) -> Result<store::Store> {
    if let Some(file) = config.database()?.file() {
        ensure!(file.exists(), "there is no database at {}; set TIDINGS_DATA_DIR", file.display());
    }
    open_store(config).await
}

fn sqlite_file(config: &Config) -> Result<PathBuf> {
    let database = config.database()?;
    let file = database.file().context("this command is for SQLite; for Postgres, use pg_dump and pg_restore")?;
    Ok(file.to_owned())
}

/// Creates a draft in the folder of `file`, after checking that `file` may be replaced.
fn draft_beside(config: &Config, file: &Path) -> Result<NamedTempFile> {
    // The parent of a bare file name is the empty path.
    let folder = file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    if file.exists() {
        let is_in_data_dir = is_same_folder(folder, &config.data_dir);
        ensure!(!is_in_data_dir, "{} is in the data folder, where nothing is overwritten", file.display());
        ensure!(file.is_file(), "{} is not a plain file", file.display());
    }
    draft_in(folder).with_context(|| format!("cannot write {}", file.display()))
}

fn is_same_folder(first: &Path, second: &Path) -> bool {
    let Ok(first) = fs::canonicalize(first) else { return false };
    fs::canonicalize(second).is_ok_and(|second| first == second)
}

/// Creates a draft: a file with mode 0600, which is removed when it is dropped.
fn draft_in(folder: &Path) -> io::Result<NamedTempFile> {
    tempfile::Builder::new().prefix(".tidings-").suffix(".part").tempfile_in(folder)
}

/// Syncs a complete draft to disk, and renames it to `file`.
fn finish_draft(draft: NamedTempFile, file: &Path) -> Result<()> {
    draft.as_file().sync_all()?;
    draft.persist(file).with_context(|| format!("cannot write {}", file.display()))?;
    Ok(())
}
