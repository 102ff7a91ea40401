//! A scratch SQLite file that sorts an import's lines and resolves their references, in bounded memory.

use crate::{
    crypto::{Keyring, generate_encryption_key},
    model::*,
    store::{
        Database, Db, Store,
        db::{Row, sql, values},
    },
};
use std::{sync::Arc, time::Duration};
use tempfile::TempDir;
use uuid::Uuid;

/// Nothing here outlives the import, so nothing is synced.
const SCHEMA: &str = "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -32768;
    CREATE TABLE staged (key BLOB NOT NULL UNIQUE, line INTEGER NOT NULL, kind INTEGER NOT NULL, parent BLOB NOT NULL,
        rank INTEGER NOT NULL, refers BLOB, label TEXT, sealed BLOB NOT NULL);
    CREATE INDEX staged_in_order ON staged (parent, kind, rank);
    CREATE INDEX staged_referring ON staged (refers, kind, label) WHERE refers IS NOT NULL;
    CREATE TABLE claims (key BLOB NOT NULL PRIMARY KEY, line INTEGER NOT NULL) WITHOUT ROWID";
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
    place: (Uuid, i64, i64, i64),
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
            Store::open(&Database::sqlite(&folder.path().join("staging.db")), Arc::new(keys), 1, Duration::ZERO)
                .await?;
        let mut db = store.writer().await?;
        db.script(SCHEMA).await?;
        db.begin_write().await?;
        Ok(Self { db, _folder: folder })
    }

    /// Gives each line whose key an earlier one has, with that earlier line.
    pub async fn add(&mut self, lines: &[Staged]) -> Result<Vec<(i64, i64)>> {
        let row = |it: &Staged| {
            let sealed = self.db.keys().seal(b"", &[&it.json])?;
            Ok(values![it.key, it.line, it.kind as i64, it.parent, it.rank, it.refers, it.label.clone(), sealed])
        };
        let rows = lines.iter().map(row).collect::<Result<Vec<_>>>()?;
        self.db
            .execute(sql(format!("INSERT OR IGNORE INTO staged ({COLUMNS}) SELECT * FROM v"), []).over(COLUMNS, rows))
            .await?;
        self.rivals("staged", lines.iter().map(|it| (it.key, it.line))).await
    }

    /// The same for other things that must be unique.
    pub async fn claim(&mut self, claims: &[(Uuid, i64)]) -> Result<Vec<(i64, i64)>> {
        let insert = sql("INSERT OR IGNORE INTO claims SELECT * FROM v", []);
        self.db.execute(insert.over("key, line", claims.iter().map(|&(key, line)| values![key, line]))).await?;
        self.rivals("claims", claims.iter().copied()).await
    }

    async fn rivals(&mut self, table: &str, keys: impl Iterator<Item = (Uuid, i64)>) -> Result<Vec<(i64, i64)>> {
        let select =
            format!("SELECT v.line, t.line FROM v CROSS JOIN {table} t WHERE t.key = v.key AND t.line <> v.line");
        let query = sql(select, []).over("key, line", keys.map(|(key, line)| values![key, line]));
        self.db.all(query, |row| Ok((row.get()?, row.get()?))).await
    }

    pub async fn page(&mut self, after: Option<&Unstaged>, limit: usize) -> Result<Vec<Unstaged>> {
        let select = "SELECT s.key, s.line, s.sealed, (SELECT parent FROM staged WHERE key = s.refers),
              CASE WHEN s.kind = $6 THEN (SELECT count(label) FROM staged WHERE refers = s.key AND kind = $6) ELSE 0 END,
              CASE WHEN s.kind = $6 AND EXISTS (SELECT 1 FROM staged WHERE refers = s.key AND kind = $7) THEN (
                SELECT json_group_array(json_object('emoji', label, 'count', total)) FROM (
                  SELECT label, count(*) AS total FROM staged WHERE refers = s.key AND kind = $7 GROUP BY label ORDER BY min(line))) END,
              s.parent, s.kind, s.rank, s.rowid
            FROM staged s INDEXED BY staged_in_order WHERE (s.parent, s.kind, s.rank, s.rowid) > ($1, $2, $3, $4)
            ORDER BY s.parent, s.kind, s.rank, s.rowid LIMIT $5";
        let (parent, kind, rank, number) = after.map_or((Uuid::nil(), -1, 0, 0), |last| last.place);
        let arguments =
            values![parent, kind, rank, number, limit, StagedKind::Message as i64, StagedKind::Reaction as i64];
        let mut rows = self.db.rows(sql(select, arguments)).await?;
        let read = |row: &mut Row| {
            let (key, line, sealed): (_, _, Vec<u8>) = (row.get()?, row.get()?, row.get()?);
            Ok(Unstaged {
                key,
                line,
                json: self.db.keys().open(b"", &sealed).ok_or_else(|| Error::internal("a staged line is damaged"))?,
                referred_parent: row.nullable()?,
                replies: row.get()?,
                reactions: row
                    .nullable::<String>()?
                    .and_then(|json| serde_json::from_str(&json).ok())
                    .unwrap_or_default(),
                place: (row.get()?, row.get()?, row.get()?, row.get()?),
            })
        };
        rows.iter_mut().map(read).collect()
    }
}
