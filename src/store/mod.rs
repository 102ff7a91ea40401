//! The store holds all SQL. Each query is a method of [`Db`] that is written once and runs on both SQLite and
//! Postgres; `db` holds what differs between them.
//!
//! The queries share a few habits:
//!
//! - A statement that is run `over` a set of rows reads them as the table `v`. Where results must be matched with
//!   those rows, `v.number` is a row's index.
//! - Joins are written as `CROSS JOIN` in the order they should run, which both planners then keep.
//! - Where a joined table is also narrowed by an argument, it is joined with `Dialect::cross_lookup` or `left_lookup`,
//!   which make Postgres look it up once for each outer row.
//! - `column + 0` and `column || ''` keep a planner from an index that looks as good as the right one while a table is
//!   small.
//! - `WHERE TRUE` before `ON CONFLICT` keeps SQLite from reading the `ON` as part of a join.

mod batch;
mod columns;
mod conversations;
mod damage;
mod db;
mod installation;
mod log;
mod messages;
mod moderation;
mod pages;
mod people;
mod push;
mod tenants;
mod transfer;
mod unread;
mod upkeep;

pub use self::{
    batch::DecidedBatch,
    conversations::{
        ConversationFilter, ConversationOrder, ListKey, ListQuery, ReadsAs, Scope, SortKey, SortOrder, View,
        deletions::Deletion, participants::Participant,
    },
    damage::unless_damaged,
    db::{Database, Db, FORMAT_LEVEL, Store, UNREACHABLE, back_up, restore},
    log::{
        Snapshot,
        leases::{Heartbeat, Holder, Lease, LeasedTable},
        missed::MissedSpan,
        subscriptions::Relation,
    },
    messages::{
        HistoryRange,
        reactions::ReactionsOf,
        sealed_text::SealedText,
        search::{SearchFilter, SearchHit, SenderFilter},
        upload_usage::{CompletedUpload, UploadDayKey, Uploaders},
    },
    moderation::reports::ReportFilter,
    pages::Pages,
    people::{data::HistorySpan, names::NameKey},
    push::{DeviceFilter, DuePage, DuePush, MessageRange, PUSH_LIFETIME, PushCause, PushCursors, QueuedPush},
    tenants::{TenantRecord, TenantStatus},
    transfer::{ImportExtras, ImportProgress, SortedLine, StagedKind, StagedLine, Staging},
    upkeep::{
        purge::PurgeProgress,
        resealing::Outdated,
        retention::{DatedMessage, SweepStart},
        statistics::DayCounts,
    },
};
