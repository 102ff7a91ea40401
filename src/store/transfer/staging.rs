//! Keeps an import's lines in a scratch SQLite file, which sorts them and resolves their references in bounded memory.
//!
//! The importer adds all lines, asks for repeated ones, has the lines sorted, and then reads them back page by page.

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

/// Says what a line describes. Lines with the same parent are sorted in the order of these variants.
#[derive(Clone, Copy, PartialEq)]
pub enum StagedKind {
    User,
    Other,
    Conversation,
    Member,
    Message,
    Reaction,
}

/// A line on its way into the scratch file. Lines are sorted by `parent`, `kind` and `rank`, and then by their order
/// of arrival.
pub struct StagedLine {
    /// Identifies what the line describes. No two lines may have the same key.
    pub key: Uuid,
    /// The line's number in the imported file.
    pub line: i64,
    pub kind: StagedKind,
    /// The conversation that the line belongs to. The nil id sorts a line before all conversations, and the greatest
    /// id after them.
    pub parent: Uuid,
    pub rank: i64,
    /// The key of the line that this one refers to, such as the message that it replies or reacts to.
    pub refers: Option<Uuid>,
    /// For a reaction, this is its emoji. A reply is counted only if it has a label, whose text does not matter.
    pub label: Option<String>,
    pub json: Vec<u8>,
}

/// A line as it is read back after sorting, with what other lines say about it.
pub struct SortedLine {
    pub key: Uuid,
    pub line: i64,
    pub json: Vec<u8>,
    /// The parent of the line that this one refers to, if the file has such a line.
    pub referred_parent: Option<Uuid>,
    /// How many replies a message has.
    pub replies: i64,
    pub reactions: Vec<ReactionCount>,
    /// The line's place in the sorted order, after which the next page begins.
    rowid: i64,
}

/// The scratch database. Dropping it deletes its folder.
pub struct Staging {
    db: Db,
    _folder: TempDir,
}

impl Staging {
    /// Creates the scratch file. Lines are sealed (encrypted) with a key that is never stored, so a killed import
    /// leaves no text behind.
    pub async fn open() -> anyhow::Result<Self> {
        let folder = tempfile::Builder::new().prefix("tidings-import-").tempdir()?;
        let keys = Keyring::parse(&generate_encryption_key()).map_err(anyhow::Error::msg)?;
        let database = Database::Sqlite(folder.path().join("staging.db"));
        let store = Store::open(&database, Arc::new(keys), 1, Duration::ZERO).await?;

        let mut db = store.writer().await?;
        db.remove_statement_timeout();
        db.script(SCHEMA).await?;
        db.begin_write().await?;
        Ok(Self { db, _folder: folder })
    }

    pub async fn add(&mut self, lines: &[StagedLine]) -> Result<()> {
        let mut rows = Vec::with_capacity(lines.len());
        for StagedLine { key, line, kind, parent, rank, refers, label, json } in lines {
            let sealed = self.db.keys().seal(b"", &[json])?;
            rows.push(values![*key, *line, *kind as i64, *parent, *rank, *refers, label.clone(), sealed]);
        }
        self.db.execute(sql("INSERT INTO staged SELECT * FROM v", []).over(COLUMNS, rows)).await
    }

    /// Returns the numbers of the first `limit` lines that repeat a key, each with the line that had it first. Call
    /// it once, after all lines are added.
    pub async fn repeated_lines(&mut self, limit: usize) -> Result<Vec<(i64, i64)>> {
        self.repeats("staged", "key, parent", limit).await
    }

    /// Notes further keys that must be unique in the file, each with the number of the line that claims it.
    pub async fn claim(&mut self, claims: &[(Uuid, i64)]) -> Result<()> {
        let insert = sql("INSERT INTO claims SELECT * FROM v", []);
        let rows = claims.iter().map(|&(key, line)| values![key, line]);
        self.db.execute(insert.over("key, line", rows)).await
    }

    /// Returns the first line that repeats a claim, with the line that made it first. Call it once, after all claims.
    pub async fn repeated_claim(&mut self) -> Result<Option<(i64, i64)>> {
        Ok(self.repeats("claims", "key", 1).await?.pop())
    }

    /// Indexes `table` on the columns `indexed`, and finds the lines that repeat a key in it.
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

    /// Copies the lines into a sorted table. Each gets the parent of the line that it refers to, and a message also
    /// its counts of replies and reactions. Call it after [`Self::repeated_lines`] has found none.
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

    /// Returns the sorted lines that follow `after`.
    pub async fn page(&mut self, after: Option<&SortedLine>, limit: usize) -> Result<Vec<SortedLine>> {
        let select = "SELECT *, rowid FROM sorted WHERE rowid > $1 ORDER BY rowid LIMIT $2";
        let after_rowid = after.map_or(0, |last| last.rowid);
        let mut rows = self.db.rows(sql(select, values![after_rowid, limit])).await?;

        let read = |row: &mut Row| {
            let key = row.get()?;
            let line = row.get()?;
            let sealed: Vec<u8> = row.get()?;
            Ok(SortedLine {
                key,
                line,
                json: self.db.keys().open(b"", &sealed).ok_or_else(|| Error::internal("a staged line is damaged"))?,
                referred_parent: row.nullable()?,
                replies: row.get()?,
                reactions: row.json_rows()?,
                rowid: row.get()?,
            })
        };
        rows.iter_mut().map(read).collect()
    }
}
