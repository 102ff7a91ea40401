//! A scratch SQLite file that sorts an import's lines and resolves their references, in bounded memory.

use crate::{
    crypto::{Keyring, generate_encryption_key},
    model::{Error, ReactionCount, Result},
    store::{
        Database, Db, Store,
        db::{Row, sql, values},
    },
};
use std::{sync::Arc, time::Duration};
use tempfile::TempDir;
use uuid::Uuid;

/// Nothing here outlives the import, so nothing is synced. Rows are only appended, and indexed once all are there:
/// kept up row by row, an index that has outgrown the cache costs a read and a write for each.
const SCHEMA: &str = "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA temp_store = FILE;
    CREATE TABLE staged (key BLOB, line INTEGER, kind INTEGER, parent BLOB, rank INTEGER, refers BLOB, label TEXT, sealed BLOB);
    CREATE TABLE claims (key BLOB, line INTEGER)";
const COLUMNS: &str = "key, line, kind, parent, rank, refers, label, sealed";

/// In the order in which those with one parent come out.
#[derive(Clone, Copy, PartialEq)]
pub enum StagedKind {
    User,
    Other,
    Conversation,
    Member,
    Message,
    Reaction,
}

pub struct Staged {
    /// No two lines may have the same.
    pub key: Uuid,
    pub line: i64,
    pub kind: StagedKind,
    /// Lines with the same parent come out together: the nil id first, and the greatest last.
    pub parent: Uuid,
    pub rank: i64,
    /// The key of the line that this one names.
    pub refers: Option<Uuid>,
    /// A reaction's emoji. On a reply, anything, to have it counted.
    pub label: Option<String>,
    pub json: Vec<u8>,
}

pub struct Unstaged {
    pub key: Uuid,
    pub line: i64,
    pub json: Vec<u8>,
    /// The parent of the line that this one names, if there is such a line.
    pub referred_parent: Option<Uuid>,
    pub replies: i64,
    pub reactions: Vec<ReactionCount>,
    place: i64,
}

pub struct Staging {
    db: Db,
    _folder: TempDir,
}

impl Staging {
    /// Lines are sealed with a key that is never stored, so a killed import leaves no text behind.
    pub async fn open() -> anyhow::Result<Self> {
        let folder = tempfile::Builder::new().prefix("tidings-import-").tempdir()?;
        let keys = Keyring::parse(&generate_encryption_key()).map_err(anyhow::Error::msg)?;
        let store =
            Store::open(&Database::Sqlite(folder.path().join("staging.db")), Arc::new(keys), 1, Duration::ZERO).await?;
        let mut db = store.writer().await?;
        db.lift_deadline();
        db.script(SCHEMA).await?;
        db.begin_write().await?;
        Ok(Self { db, _folder: folder })
    }

    pub async fn add(&mut self, lines: &[Staged]) -> Result<()> {
        let row = |it: &Staged| {
            let sealed = self.db.keys().seal(b"", &[&it.json])?;
            Ok(values![it.key, it.line, it.kind as i64, it.parent, it.rank, it.refers, it.label.clone(), sealed])
        };
        let rows = lines.iter().map(row).collect::<Result<Vec<_>>>()?;
        self.db.execute(sql("INSERT INTO staged SELECT * FROM v", []).over(COLUMNS, rows)).await
    }

    /// Once all lines are added: the first `limit` whose key an earlier one has, each with that earlier line.
    pub async fn repeated_lines(&mut self, limit: usize) -> Result<Vec<(i64, i64)>> {
        self.repeats("staged", "key, parent", limit).await
    }

    /// Notes other things that must be unique, each with its line.
    pub async fn claim(&mut self, claims: &[(Uuid, i64)]) -> Result<()> {
        let insert = sql("INSERT INTO claims SELECT * FROM v", []);
        self.db.execute(insert.over("key, line", claims.iter().map(|&(key, line)| values![key, line]))).await
    }

    /// Once all claims are made: the first line that repeats one, with the line that made it.
    pub async fn repeated_claim(&mut self) -> Result<Option<(i64, i64)>> {
        Ok(self.repeats("claims", "key", 1).await?.pop())
    }

    async fn repeats(&mut self, table: &str, indexed: &str, limit: usize) -> Result<Vec<(i64, i64)>> {
        self.db.script(&format!("CREATE INDEX {table}_by_key ON {table} ({indexed})")).await?;
        let select = format!(
            "SELECT later.line, earlier.line
             FROM (SELECT key, min(rowid) AS first FROM {table} GROUP BY key HAVING count(*) > 1) repeated
             CROSS JOIN {table} earlier CROSS JOIN {table} later
             WHERE earlier.rowid = repeated.first AND later.key = repeated.key AND later.rowid > repeated.first
             ORDER BY 1 LIMIT $1"
        );
        self.db.all(sql(select, values![limit]), |row| Ok((row.get()?, row.get()?))).await
    }

    /// Once no line is repeated: copies them in the order of [`Self::page`], each with what others say about it.
    pub async fn sort(&mut self) -> Result<()> {
        let message = StagedKind::Message as i64;
        let reaction = StagedKind::Reaction as i64;
        let totals = self.db.dialect().json_rows("label, total");
        let script = format!(
            "CREATE INDEX staged_referring ON staged (refers, kind, label, line) WHERE refers IS NOT NULL;
             CREATE TABLE sorted AS SELECT s.key, s.line, s.sealed, (SELECT parent FROM staged WHERE key = s.refers),
                 CASE WHEN s.kind = {message} THEN (SELECT count(label) FROM staged WHERE refers = s.key AND kind = {message}) ELSE 0 END,
                 CASE WHEN s.kind = {message} AND EXISTS (SELECT 1 FROM staged WHERE refers = s.key AND kind = {reaction}) THEN (
                     SELECT {totals} FROM (
                         SELECT label, count(*) AS total FROM staged WHERE refers = s.key AND kind = {reaction}
                         GROUP BY label ORDER BY min(line))) END
             FROM staged s ORDER BY s.parent, s.kind, s.rank, s.rowid"
        );
        self.db.script(&script).await.map(drop)
    }

    pub async fn page(&mut self, after: Option<&Unstaged>, limit: usize) -> Result<Vec<Unstaged>> {
        let select = "SELECT *, rowid FROM sorted WHERE rowid > $1 ORDER BY rowid LIMIT $2";
        let mut rows = self.db.rows(sql(select, values![after.map_or(0, |last| last.place), limit])).await?;
        let read = |row: &mut Row| {
            let (key, line, sealed): (_, _, Vec<u8>) = (row.get()?, row.get()?, row.get()?);
            Ok(Unstaged {
                key,
                line,
                json: self.db.keys().open(b"", &sealed).ok_or_else(|| Error::internal("a staged line is damaged"))?,
                referred_parent: row.nullable()?,
                replies: row.get()?,
                reactions: row.json_rows()?,
                place: row.get()?,
            })
        };
        rows.iter_mut().map(read).collect()
    }
}
