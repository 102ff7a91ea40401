//! What a tenant's settings allow its users, in the form in which the rules check it.
//!
//! A tenant is moderated if it has blocked words or a message check, which is an endpoint of the app that approves
//! users' text. Its users may then not stream or react with free text, since either would get past the moderation.

use crate::{
    model::{Actor, Code, MessageCheck, Result, Settings},
    search::WordList,
};
use std::{
    ops::Deref,
    sync::Arc,
    time::{Duration, Instant},
};

/// Every node learns of a change in the settings within this time.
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

    /// Returns whether all nodes have these settings by now. Until then, another node might decide a command by the old
    /// ones.
    pub fn is_known_everywhere(&self) -> bool {
        self.changed_at.is_none_or(|changed_at| changed_at.elapsed() > TIME_TO_REACH_ALL_NODES)
    }

    pub(super) fn require_may_send(&self, actor: &Actor) -> Result<()> {
        actor.require_backend_unless(self.clients_send_messages, "send messages here")
    }

    pub(super) fn require_may_stream(&self, actor: &Actor) -> Result<()> {
        actor.require_backend_unless(!self.is_moderated(actor), "stream where messages are checked")
    }

    /// Refuses a user's text that holds a blocked word. The backend acting as itself may write anything.
    pub(super) fn require_no_blocked_words(&self, actor: &Actor, field: &str, text: Option<&str>) -> Result<()> {
        if actor.user().is_some() && text.is_some_and(|text| self.word_list.is_in(text)) {
            return Err(Code::MessageRefused.because(format!("{field}: it holds a word that is not allowed here")));
        }
        Ok(())
    }

    pub(super) fn require_allowed_reaction(&self, actor: &Actor, reaction: &str) -> Result<()> {
        if self.is_moderated(actor) && !is_emoji(reaction) {
            return Err(Code::MessageRefused.because("emoji: where messages are checked, a reaction must be one emoji"));
        }
        Ok(())
    }

    fn is_moderated(&self, actor: &Actor) -> bool {
        actor.user().is_some() && (self.check.is_some() || !self.blocked_words.is_empty())
    }
}

impl Deref for ChatPolicy {
    type Target = Settings;

    fn deref(&self) -> &Settings {
        &self.settings
    }
}

fn is_emoji(text: &str) -> bool {
    // Keyboards add U+FE0F, the selector for the coloured form, even to emoji that have no use for it.
    emojis::get(text).is_some() || emojis::get(&text.replace('\u{fe0f}', "")).is_some()
}
