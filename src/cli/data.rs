//! `export`, `import`, `backup`, `restore` and `keys`.

use super::{progress::Meter, say};
use crate::{
    config::Config,
    crypto,
    model::DEFAULT_TENANT,
    service::{
        admin::{keys, tenants},
        node::open_store,
    },
    store, text_file,
    transfer::{self, Imported, Progress},
};
use anyhow::{Context, Result, ensure};
use std::{
    fs::{self, File},
    io::{BufReader, BufWriter},
    path::{Path, PathBuf},
    time::Duration,
};
use tempfile::NamedTempFile;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write a tenant to a file of JSON Lines, in plain text. Nodes may be running
    Export(Transfer),
    /// Read such a file into an empty tenant. It can be interrupted and repeated
    Import(Transfer),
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
pub struct Transfer {
    file: PathBuf,
    #[arg(long, default_value = DEFAULT_TENANT)]
    tenant: String,
}

pub async fn run(config: &Config, command: Command) -> Result<()> {
    let report = match command {
        Command::Export(transfer) => export(config, transfer).await?,
        Command::Import(transfer) => import(config, transfer).await?,
        Command::Backup { file } => back_up(config, &file).await?,
        Command::Restore { file } => restore(config, &file).await?,
        Command::Keys(KeyCommand::Generate) => crypto::generate_encryption_key(),
        Command::Keys(KeyCommand::Reseal) => {
            let count = keys::reseal(&open_existing(config).await?, &Meter::new()).await?;
            format!("Resealed {count} messages. Only the first key is needed now, but older backups still need theirs.")
        }
    };
    say(report);
    Ok(())
}

async fn export(config: &Config, Transfer { file, tenant }: Transfer) -> Result<String> {
    let store = open_existing(config).await?;
    let tenant = tenants::find(&store, &tenant).await?;
    let draft = draft_beside(config, &file)?;
    let census = transfer::export(&store, tenant, BufWriter::new(draft.as_file()), &Meter::new()).await?;
    publish(draft, &file)?;
    Ok(format!(
        "Exported to {} ({census}).\nIt holds the messages in plain text, so only you can read it (mode 0600). \
         Attachments' files are not in it.",
        file.display()
    ))
}

async fn import(config: &Config, Transfer { file, tenant }: Transfer) -> Result<String> {
    let source = File::open(&file).with_context(|| format!("cannot read {}", file.display()))?;
    let size = source.metadata()?.len();
    let store = open_store(config).await?;
    let tenant = tenants::find(&store, &tenant).await?;
    let lines = BufReader::new(text_file::decoded(source));
    let imported = transfer::import(&store, &tenant, lines, size, &Meter::new()).await;
    store.close().await;
    Ok(match imported.with_context(|| format!("cannot import {}", file.display()))? {
        Imported::Now(census) => format!("Imported into the tenant {} ({census}).", tenant.id),
        Imported::Earlier => "This file was imported before. Nothing has changed.".into(),
    })
}

async fn back_up(config: &Config, file: &Path) -> Result<String> {
    let database = sqlite_file(config)?;
    let draft = draft_beside(config, file)?;
    let meter = Meter::new();
    let size = |path: &Path| fs::metadata(path).map_or(0, |metadata| metadata.len());
    meter.begin("Copying", size(&database));
    let watching = async {
        let mut done = 0;
        loop {
            tokio::time::sleep(Duration::from_millis(100)).await;
            meter.advance(size(draft.path()).saturating_sub(std::mem::replace(&mut done, size(draft.path()))));
        }
    };
    tokio::select! {
        result = store::back_up(&database, draft.path()) => result?,
        () = watching => {}
    }
    publish(draft, file)?;
    Ok(format!(
        "Backed up to {}.\nKeep the encryption keys and the attachments too: they are not in it, and without the keys no message can be read.",
        file.display()
    ))
}

async fn restore(config: &Config, file: &Path) -> Result<String> {
    let database = sqlite_file(config)?;
    let meter = Meter::new();
    let mut backup = File::open(file).with_context(|| format!("cannot read {}", file.display()))?;
    let mut draft = draft_in(&config.data_dir)?;
    meter.begin("Copying", backup.metadata()?.len());
    while let copied @ 1.. = std::io::copy(&mut std::io::Read::take(&mut backup, 1 << 24), &mut draft)? {
        meter.advance(copied);
        // Lets a signal be noticed.
        tokio::task::yield_now().await;
    }
    draft.as_file().sync_all()?;
    meter.begin("Checking", 1);
    let kept = store::restore(&database, draft.path(), &config.keys()?).await?;
    let note = kept.map(|kept| format!(" The database that it replaced is now {}.", kept.display()));
    Ok(format!("Restored from {}.{}", file.display(), note.unwrap_or_default()))
}

/// Run in the wrong folder, a command would otherwise make an empty database and report success.
async fn open_existing(config: &Config) -> Result<store::Store> {
    if let Some(file) = config.database()?.file() {
        ensure!(file.exists(), "there is no database at {}; set TIDINGS_DATA_DIR", file.display());
    }
    open_store(config).await
}

fn sqlite_file(config: &Config) -> Result<PathBuf> {
    config
        .database()?
        .file()
        .map(Path::to_owned)
        .context("this command is for SQLite; for Postgres, use pg_dump and pg_restore")
}

/// A file with mode 0600 that takes `file`'s name only when it is whole.
fn draft_beside(config: &Config, file: &Path) -> Result<NamedTempFile> {
    let folder = file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let is_in_data_dir = fs::canonicalize(folder)
        .is_ok_and(|folder| fs::canonicalize(&config.data_dir).is_ok_and(|data| data == folder));
    ensure!(
        !(is_in_data_dir && file.exists()),
        "{} is in the data folder, where nothing is overwritten",
        file.display()
    );
    ensure!(!file.exists() || file.is_file(), "{} is not a plain file", file.display());
    draft_in(folder).with_context(|| format!("cannot write {}", file.display()))
}

fn draft_in(folder: &Path) -> std::io::Result<NamedTempFile> {
    tempfile::Builder::new().prefix(".tidings-").suffix(".part").tempfile_in(folder)
}

fn publish(draft: NamedTempFile, file: &Path) -> Result<()> {
    draft.as_file().sync_all()?;
    draft.persist(file).map(drop).with_context(|| format!("cannot write {}", file.display()))
}
