//! Decides whether this release may run on a database that another release has written.
//!
//! The table `storage_format` holds a level. A release raises it when it stores something that earlier releases would
//! misread or drop. A migration that they can ignore leaves the level alone, so they can keep running beside it.

/// The level of what this release stores. 0.1.0 had level 1, and 0.2.0 level 2.
pub const FORMAT_LEVEL: i64 = 3;
pub const FROM_LATER_VERSION: &str = "a later version of Tidings has written it";
/// This query returns one [`StoredFormat`].
pub const SELECT_FORMAT: &str = "SELECT level, migration FROM storage_format";
/// This query lists the keys that have sealed (encrypted) data in the database. A node needs them all.
pub const KEYS_IN_USE: &str = "SELECT id FROM encryption_keys";

/// The database's level, and the number of the last migration that has confirmed that level.
pub type StoredFormat = (i64, i64);

/// Fails if this release must not use the database. `last_applied` is the number of the database's last migration, and
/// `last_known` that of this release's last.
pub fn check_format(stored: Option<StoredFormat>, last_applied: i64, last_known: i64) -> anyhow::Result<()> {
    let (level, confirmed_by) = stored.unwrap_or_default();
    anyhow::ensure!(level <= FORMAT_LEVEL, FROM_LATER_VERSION);
    // A later release's migration is safe to ignore only if it has confirmed the level, by storing its own number.
    anyhow::ensure!(last_applied <= last_known.max(confirmed_by), FROM_LATER_VERSION);
    Ok(())
}
