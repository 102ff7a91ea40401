//! Crowds: open groups with their viewers, and the work that must not grow with the square of a group.

mod changed_counts;
mod gate;
mod idle_work;
mod old_snapshot;
mod presence;
mod registrations;
mod subscribing;
mod summaries;
mod unsubscribing;
mod viewers;
mod webhook_concurrency;
mod webhook_lag;
