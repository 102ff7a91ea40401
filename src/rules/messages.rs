use super::{Command, Draft, Made, Wants, at_most, draft::Access};
use crate::model::{state::SendKey, *};
use std::sync::{Arc, LazyLock};

const SYSTEM: &str = "system";
static TEXT: LazyLock<Word> = LazyLock::new(|| Word::trusted("text"));

pub struct SendMessage {
    pub conversation: ConversationId,
    pub message: NewMessage,
}

impl SendMessage {
    fn key(&self, actor: &Actor) -> Option<SendKey> {
        let client_id = self.message.client_id.clone()?;
        Some(SendKey { conversation: self.conversation, sender: actor.user().cloned(), client_id })
    }

    fn stored(&self, actor: &Actor, draft: &Draft) -> Option<Arc<Message>> {
        draft.state.room(self.conversation)?;
        draft.state.message((*draft.state.sent.get(&self.key(actor)?)?)?).cloned()
    }

    fn check(&self, actor: &Actor, draft: &Draft) -> Result<()> {
        let new = &self.message;
        draft.access(self.conversation, actor)?.require_writable()?;
        if !draft.settings.clients_send_messages {
            actor.require_backend("send messages here")?;
        }
        require_backend_for_payment(actor, new.status, new.dm_type)?;
        if new.kind.as_deref() == Some(SYSTEM) {
            actor.require_backend("set type to system")?;
        }
        check_body(new.body.as_deref().ok_or_else(|| Error::invalid("body", "is required"))?)?;
        at_most("mentions", new.mentions.as_deref().unwrap_or_default(), limits::MENTIONS)?;
        new.metadata.as_ref().map_or(Ok(()), Metadata::check)
    }
}

impl Command for SendMessage {
    type Output = Made<Arc<Message>>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.seat(self.conversation, actor.user());
        wants.seats(self.conversation, self.message.mentions.iter().flatten(), limits::MENTIONS);
        if let Some(key) = self.key(actor) {
            wants.sent(key);
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Self::Output> {
        if let Some(value) = self.stored(actor, draft) {
            return Ok(Made { value, is_new: false });
        }
        self.check(actor, draft)?;

        let now = draft.tick();
        let tally = draft.touch(self.conversation, now)?;
        tally.last_seq = tally.last_seq.plus(1);
        tally.shown_seq = tally.last_seq;
        tally.message_count += 1;
        tally.active_at = now;
        let new = &self.message;
        let message = Arc::new(Message {
            id: MessageId::generate(),
            conversation_id: self.conversation,
            seq: tally.last_seq,
            sender_id: actor.user().cloned(),
            client_id: new.client_id.clone(),
            kind: match actor {
                Actor::Backend => Word::trusted(SYSTEM),
                _ => new.kind.clone().unwrap_or_else(|| TEXT.clone()),
            },
            body: new.body.clone(),
            metadata: new.metadata.clone().unwrap_or_default(),
            mentions: distinct(new.mentions.iter().flatten().cloned()),
            status: new.status.unwrap_or_default(),
            dm_type: new.dm_type.unwrap_or_default(),
            created_at: now,
            edited_at: None,
            deleted_at: None,
            version: 1,
        });
        if let Some(key) = self.key(actor) {
            draft.state.sent.insert(key, Some(message.id));
        }
        draft.changes.new_messages.push(message.id);
        let change = weigh(Weight::default(), &message);
        // No one has read this far, so only the sender and those named can be affected.
        recount(
            draft,
            &change,
            message.sender_id.iter().chain(message.mentions.iter().filter(|named| Some(*named) != actor.user())),
        );
        draft.log(Event::MessageNew(change));
        draft.state.messages.insert(message.id, Some(message.clone()));
        Ok(Made { value: message, is_new: true })
    }

    fn is_routine(&self) -> bool {
        true
    }

    fn weight(&self) -> usize {
        weight(&self.message.body, self.message.metadata.as_ref(), self.message.mentions.as_ref())
    }
}

pub struct EditMessage {
    pub id: MessageId,
    pub patch: MessagePatch,
}

impl Command for EditMessage {
    type Output = Arc<Message>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        if let Some(conversation) = wants_message(wants, self.id, actor) {
            wants.seats(conversation, self.patch.mentions.iter().flatten().flatten(), limits::MENTIONS);
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Arc<Message>> {
        let (old, access) = find(draft, self.id, actor)?;
        if old.deleted_at.is_some() {
            return Err(Code::NotFound.because("this message is deleted"));
        }
        let patch = &self.patch;
        require_backend_for_payment(actor, patch.status, patch.dm_type)?;
        if patch.dm_type.is_some_and(|dm_type| dm_type != old.dm_type) {
            return Err(Error::invalid("dmType", "is fixed when the message is sent"));
        }
        let mut new = Message { status: patch.status.unwrap_or(old.status), ..Message::clone(&old) };
        // A payment must be able to settle in a conversation that has become read-only.
        if patch.status.is_none() || patch.body.is_some() || patch.metadata.is_some() || patch.mentions.is_some() {
            if actor.user().is_some() && actor.user() != old.sender_id.as_ref() {
                return Err(Code::Forbidden.because("only its sender may edit a message"));
            }
            require_backend_if_paid(actor, &old)?;
            access.require_writable()?;
            self.rewrite(&mut new)?;
        }
        let is_edited = (&new.body, &new.metadata, &new.mentions) != (&old.body, &old.metadata, &old.mentions);
        if !is_edited && new.status == old.status {
            return Ok(old);
        }

        let now = draft.tick();
        if is_edited {
            new.edited_at = Some(now);
        }
        draft.touch(old.conversation_id, now)?;
        Ok(replace(draft, &old, new, Event::MessageUpdated))
    }

    fn weight(&self) -> usize {
        let MessagePatch { body, metadata, mentions, .. } = &self.patch;
        weight(body, metadata.as_ref().and_then(Option::as_ref), mentions.as_ref().and_then(Option::as_ref))
    }
}

impl EditMessage {
    fn rewrite(&self, message: &mut Message) -> Result<()> {
        if let Some(body) = &self.patch.body {
            check_body(body)?;
            message.body = Some(body.clone());
        }
        if let Some(mentions) = &self.patch.mentions {
            let mentions = mentions.as_deref().unwrap_or_default();
            at_most("mentions", mentions, limits::MENTIONS)?;
            message.mentions = distinct(mentions.iter().cloned());
        }
        message.metadata = message.metadata.patched(&self.patch.metadata)?;
        Ok(())
    }
}

pub struct DeleteMessage(pub MessageId);

impl Command for DeleteMessage {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants_message(wants, self.0, actor);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let (old, access) = find(draft, self.0, actor)?;
        if actor.user() != old.sender_id.as_ref() {
            access.require_admin("delete other people's messages")?;
        }
        require_backend_if_paid(actor, &old)?;
        if old.deleted_at.is_some() {
            return Ok(());
        }

        let now = draft.tick();
        let tally = draft.touch(old.conversation_id, now)?;
        tally.message_count -= 1;
        if tally.shown_seq == old.seq {
            draft.changes.last_message_deleted.insert(old.conversation_id);
        }
        let (metadata, mentions) = Default::default();
        let tombstone = Message { body: None, metadata, mentions, deleted_at: Some(now), ..Message::clone(&old) };
        replace(draft, &old, tombstone, Event::MessageDeleted);
        Ok(())
    }
}

fn weight(body: &Option<String>, metadata: Option<&Metadata>, mentions: Option<&Vec<UserId>>) -> usize {
    let mentions: usize = mentions.into_iter().flatten().map(|user| 32 + user.len()).sum();
    384 + body.as_ref().map_or(0, String::len) + metadata.map_or(0, Metadata::weight) + mentions
}

fn check_body(body: &str) -> Result<()> {
    if body.len() > limits::BODY_BYTES {
        return Err(Error::too_large("body", limits::BODY_BYTES));
    }
    if body.trim().is_empty() { Err(Error::invalid("body", "must not be blank")) } else { Ok(()) }
}

fn require_backend_for_payment(actor: &Actor, status: Option<MessageStatus>, dm_type: Option<DmType>) -> Result<()> {
    if status.is_some() || dm_type.is_some() { actor.require_backend("set status or dmType") } else { Ok(()) }
}

fn require_backend_if_paid(actor: &Actor, message: &Message) -> Result<()> {
    if message.dm_type == DmType::Free { Ok(()) } else { actor.require_backend("change a paid message") }
}

fn wants_message(wants: &mut Wants, id: MessageId, actor: &Actor) -> Option<ConversationId> {
    let message = wants.message(id)?;
    wants.seat(message.conversation_id, actor.user());
    wants.seats(message.conversation_id, &message.mentions, limits::MENTIONS);
    Some(message.conversation_id)
}

fn find<'a>(draft: &'a Draft, id: MessageId, actor: &Actor) -> Result<(Arc<Message>, Access<'a>)> {
    let message = draft.state.message(id).ok_or_else(|| Code::NotFound.no_message())?;
    let access = draft.access(message.conversation_id, actor).map_err(Error::about_message)?;
    Ok((message.clone(), access))
}

fn weigh(before: Weight, message: &Message) -> MessageChange {
    let Message { conversation_id: conversation, id, seq, .. } = *message;
    MessageChange {
        conversation,
        message: id,
        seq,
        sender: message.sender_id.clone(),
        before,
        after: Weight::of(message),
    }
}

/// Stores a new version of a message, and moves every count that depends on it.
fn replace(draft: &mut Draft, old: &Message, new: Message, event: fn(MessageChange) -> Event) -> Arc<Message> {
    let new = Arc::new(Message { version: old.version + 1, ..new });
    let change = weigh(Weight::of(old), &new);
    if change.before != change.after {
        let loaded: Vec<_> =
            draft.state.room(change.conversation).iter().flat_map(|room| room.members.keys()).cloned().collect();
        recount(draft, &change, &loaded);
    }
    if change.counted() != 0 {
        draft.changes.recounts.push(change.clone());
    }
    draft.log(event(change));
    draft.changes.messages.insert(new.id);
    draft.state.messages.insert(new.id, Some(new.clone()));
    new
}

/// Applies a change to the conversation's count, and to those of `users` who are members.
fn recount<'u>(draft: &mut Draft, change: &MessageChange, users: impl IntoIterator<Item = &'u UserId>) {
    let Some(room) = draft.state.room_mut(change.conversation) else { return };
    room.tally.counted += change.counted();
    for user in users {
        let Some(member) = room.member_mut(user) else { continue };
        let effect = change.effect_on(user, member.read_seq);
        let seen = change.counted() - effect.count;
        if seen != 0 || effect.mentions != 0 {
            member.seen += seen;
            member.mentions += effect.mentions;
            draft.changes.member_counts.insert((change.conversation, user.clone()));
        }
    }
}
