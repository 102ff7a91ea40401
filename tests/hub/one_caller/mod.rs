//! What one caller can take within the default limits.

mod creating;
mod large_lists;
mod renaming;
#[cfg(target_os = "linux")]
mod unread_answers;
mod uploading;

use crate::support::*;

/// How many of the replies have this status.
fn count(replies: &[Reply], status: u16) -> usize {
    replies.iter().filter(|reply| reply.status == status).count()
}

async fn with_default_limits(setup: Setup) -> TestApp {
    setup.without("TIDINGS_RATE_LIMITS").start().await
}

/// A message that is far larger in memory than in storage. JSON writes each of its `letters` as six bytes, and its
/// metadata would take most of a megabyte as a tree.
fn heavy_message(letters: usize) -> Value {
    json!({"body": format!("heavy {}", "\u{1}".repeat(letters)), "metadata": {"a": vec![json!({"": 0}); 1100]}})
}
