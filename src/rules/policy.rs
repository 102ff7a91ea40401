//! What a tenant's settings allow its users.

use crate::{
    model::{Actor, Code, MessageCheck, Result, Settings},
    search::WordList,
};
use std::{
    ops::Deref,
    sync::Arc,
    time::{Duration, Instant},
};

/// Every node has a change by then.
const SPREADS_IN: Duration = Duration::from_secs(2);

pub struct Terms {
    settings: Settings,
    words: Arc<WordList>,
    pub check: Option<MessageCheck>,
    changed_at: Option<Instant>,
}

impl Terms {
    pub fn new(settings: Settings, check: Option<MessageCheck>, old: Option<&Self>) -> Self {
        let same_words = old.filter(|old| old.blocked_words == settings.blocked_words).map(|old| old.words.clone());
        let words = same_words.unwrap_or_else(|| Arc::new(WordList::new(&settings.blocked_words)));
        Self { settings, words, check, changed_at: old.map(|_| Instant::now()) }
    }

    pub fn are_known_everywhere(&self) -> bool {
        self.changed_at.is_none_or(|at| at.elapsed() > SPREADS_IN)
    }

    pub(super) fn require_may_send(&self, actor: &Actor) -> Result<()> {
        actor.require_backend_unless(self.clients_send_messages, "send messages here")
    }

    pub(super) fn require_may_stream(&self, actor: &Actor) -> Result<()> {
        actor.require_backend_unless(!self.screens(actor), "stream where messages are checked")
    }

    pub(super) fn require_clean(&self, actor: &Actor, field: &str, text: Option<&str>) -> Result<()> {
        if actor.user().is_some() && text.is_some_and(|text| self.words.is_in(text)) {
            return Err(Code::MessageRefused.because(format!("{field}: it holds a word that is not allowed here")));
        }
        Ok(())
    }

    pub(super) fn require_fit_reaction(&self, actor: &Actor, reaction: &str) -> Result<()> {
        // Keyboards add the selector for the coloured form where none is due.
        let is_emoji = || emojis::get(reaction).or_else(|| emojis::get(&reaction.replace('\u{fe0f}', ""))).is_some();
        if self.screens(actor) && !is_emoji() {
            return Err(Code::MessageRefused.because("emoji: where messages are checked, a reaction must be one emoji"));
        }
        Ok(())
    }

    fn screens(&self, actor: &Actor) -> bool {
        actor.user().is_some() && (self.check.is_some() || !self.blocked_words.is_empty())
    }
}

impl Deref for Terms {
    type Target = Settings;

    fn deref(&self) -> &Settings {
        &self.settings
    }
}
