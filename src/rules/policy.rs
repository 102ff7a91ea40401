//! Checks what users do against the settings of their tenant (one app on the hub). The "backend" is that app's own
//! server, which is trusted with more than its users are.
//!
//! A tenant moderates text if it has blocked words, or a message check: an endpoint of the app that approves each text.
//! Two things would get past that, so its users may do neither. One is to stream a message, which means to send its
//! text in pieces. The other is to react with any text but a single emoji.

use crate::{
    model::{Actor, Code, MessageCheck, Result, Settings},
    search::WordList,
};
use std::{
    ops::Deref,
    sync::Arc,
    time::{Duration, Instant},
};

/// Every node learns of changed settings within this time. A node looks for changes in the database once a second, and
/// the other second is a margin.
const TIME_TO_REACH_ALL_NODES: Duration = Duration::from_secs(2);

/// A snapshot of one tenant's settings and message check. It dereferences to the [`Settings`].
pub struct ChatPolicy {
    settings: Settings,
    /// The blocked words, prepared for searching.
    word_list: Arc<WordList>,
    pub check: Option<MessageCheck>,
    /// When this snapshot replaced an older one. It is `None` for the first that this node loaded.
    changed_at: Option<Instant>,
}

impl ChatPolicy {
    /// `old` is the snapshot that this one replaces. Its word list is reused if the words are the same.
    pub fn new(settings: Settings, check: Option<MessageCheck>, old: Option<&Self>) -> Self {
        let word_list = match old {
            Some(old) if old.blocked_words == settings.blocked_words => old.word_list.clone(),
            _ => Arc::new(WordList::new(&settings.blocked_words)),
        };
        let changed_at = old.is_some().then(Instant::now);
        Self { settings, word_list, check, changed_at }
    }

    /// Returns whether all nodes have had time to load these settings. Until then, this node must not forward writes to
    /// another, which might check them against the old settings.
    pub fn is_known_everywhere(&self) -> bool {
        self.changed_at.is_none_or(|changed_at| changed_at.elapsed() > TIME_TO_REACH_ALL_NODES)
    }

    /// The backend may always send. Users may only if the setting `clients_send_messages` is on.
    pub(super) fn require_may_send(&self, actor: &Actor) -> Result<()> {
        actor.require_backend_unless(self.clients_send_messages, "send messages here")
    }

    /// Where text is moderated, only the backend may stream, as itself or on behalf of a user.
    pub(super) fn require_may_stream(&self, actor: &Actor) -> Result<()> {
        if self.moderates_text_of(actor) {
            actor.require_backend("stream where messages are checked")?;
        }
        Ok(())
    }

    /// Refuses a user's text that holds a blocked word. The backend acting as itself may write anything.
    pub(super) fn require_no_blocked_words(&self, actor: &Actor, field: &str, text: Option<&str>) -> Result<()> {
        if actor.user().is_some() && text.is_some_and(|text| self.word_list.is_in(text)) {
            return Err(Code::MessageRefused.because(format!("{field}: it holds a word that is not allowed here")));
        }
        Ok(())
    }

    pub(super) fn require_allowed_reaction(&self, actor: &Actor, reaction: &str) -> Result<()> {
        if self.moderates_text_of(actor) && !is_emoji(reaction) {
            return Err(Code::MessageRefused.because("emoji: where messages are checked, a reaction must be one emoji"));
        }
        Ok(())
    }

    /// Moderation covers what is written in a user's name, even by the backend. It skips the backend's own text.
    fn moderates_text_of(&self, actor: &Actor) -> bool {
        let has_moderation = self.check.is_some() || !self.blocked_words.is_empty();
        has_moderation && actor.user().is_some()
    }
}

impl Deref for ChatPolicy {
    type Target = Settings;

    fn deref(&self) -> &Settings {
        &self.settings
    }
}

fn is_emoji(text: &str) -> bool {
    // Keyboards add U+FE0F, the selector for the coloured form, even to emoji that have only one form.
    emojis::get(text).is_some() || emojis::get(&text.replace('\u{fe0f}', "")).is_some()
}
