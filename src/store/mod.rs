//! All SQL. Each query is written once and runs on SQLite and Postgres; `db` holds what differs.
//!
//! Joins are written as `CROSS JOIN` in the order they should run, which both planners then keep.
//! Where a joined table is also narrowed by an argument, write `ON (…)`: see `force_lookups`.
//! `column + 0` keeps a planner from an index that looks as good as the right one while a table is small.

mod attachments;
mod audit;
mod badges;
mod bans;
mod batch;
mod columns;
mod conversations;
mod damage;
mod db;
mod deletions;
mod installation;
mod leases;
mod log;
mod markers;
mod members;
mod message_days;
mod messages;
mod missed;
mod notices;
mod pages;
mod participants;
mod presence;
mod projects;
mod purge;
mod push;
mod reactions;
mod receipts;
mod recounts;
mod reports;
mod resealing;
mod retention;
mod sealed_text;
mod search;
mod signatures;
mod tenants;
mod transfer;
mod upload_usage;
mod user_data;
mod user_names;
mod users;
mod webhooks;

pub use self::{
    batch::Decided,
    conversations::{ConversationFilter, ConversationOrder, ListKey, ListQuery, Scope, SortKey, SortOrder, View},
    damage::unless_damaged,
    db::{AWAY, Database, Db, FORMAT_LEVEL, Store, back_up, restore},
    deletions::Deletion,
    leases::{Holder, Lease, Leased},
    log::Snapshot,
    message_days::DayCounts,
    messages::Range,
    missed::Missed,
    pages::Pages,
    participants::Participant,
    push::{DeviceFilter, Due, DuePage, Occasion, PUSH_LIFETIME, PushCursors, Queued, Stir},
    reactions::ReactionsOf,
    reports::ReportFilter,
    resealing::Outdated,
    retention::{Dated, Unswept},
    sealed_text::SealedText,
    search::{Hit, SearchFilter, Sent},
    tenants::{TenantRecord, TenantStatus},
    transfer::{ImportProgress, Staged, StagedKind, Staging, Sundries, Unstaged},
    upload_usage::{CompletedUpload, Uploaders},
    user_data::Stretch,
    user_names::NameKey,
};
