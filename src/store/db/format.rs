//! Which releases may run on a database. A release with a higher level stores what this one would misread or drop.

/// The level of what this release stores. 0.1.0 had level 1, and 0.2.0 level 2.
pub const FORMAT_LEVEL: i64 = 3;
pub const FROM_LATER_VERSION: &str = "a later version of Tidings has written it";
/// Its row is a [`Format`].
pub const SELECT_FORMAT: &str = "SELECT level, migration FROM storage_format";
pub const KEYS_IN_USE: &str = "SELECT id FROM encryption_keys";

/// The level, and the last migration that has vouched for it.
pub type Format = (i64, i64);

/// `applied` is the database's last migration, and `known` this release's.
pub fn check_format(stored: Option<Format>, applied: i64, known: i64) -> anyhow::Result<()> {
    let (level, vouched) = stored.unwrap_or_default();
    anyhow::ensure!(level <= FORMAT_LEVEL && applied <= known.max(vouched), FROM_LATER_VERSION);
    Ok(())
}
