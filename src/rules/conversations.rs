use super::{Command, Draft, Made, Wants, at_most, members, messages};
use crate::{
    crypto::hash_parts,
    model::{
        Actor, Code, Context, Controls, ControlsPatch, ConversationId, ConversationKind, ConversationPatch, Error,
        Event, Metadata, NewConversation, Position, Result, Role, UserId, Visibility, controls_patch, distinct, limits,
        state::{ConversationIdentity, ConversationKey, ConversationState, Details, Tally},
    },
};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct CreateConversation(pub NewConversation);

impl CreateConversation {
    fn kind(&self) -> ConversationKind {
        self.0.kind.unwrap_or_default()
    }

    fn named(&self) -> &[UserId] {
        self.0.member_ids.as_deref().unwrap_or_default()
    }

    /// The first of them owns a group.
    fn members(&self, actor: &Actor) -> Vec<UserId> {
        distinct(actor.user().into_iter().chain(self.named()).cloned())
    }

    fn client_key(&self, actor: &Actor) -> Option<ConversationKey> {
        Some(hash_parts(["client", actor.user().map_or("", |user| user), self.0.client_id.as_ref()?]))
    }

    fn direct_key(&self, members: &[UserId]) -> Option<ConversationKey> {
        let (ConversationKind::Direct, [one, other]) = (self.kind(), members) else { return None };
        Some(direct_key(one, other, self.0.context.as_ref()))
    }

    fn check(&self, actor: &Actor, members: &[UserId], draft: &Draft) -> Result<Controls> {
        actor.require_backend_unless(draft.terms.clients_create_conversations, "create conversations here")?;
        let controls = patch_controls(actor, Controls::default(), controls_patch!(self.0), self.kind())?;
        if actor.is_guest() && members.len() > 1 {
            return Err(Code::Forbidden.because("memberIds: a guest may not add anyone"));
        }
        at_most("memberIds", self.named(), limits::MEMBERS_PER_CALL)?;
        match (self.kind(), members.len()) {
            (ConversationKind::Direct, 2) | (ConversationKind::Group, 1..) => {}
            (ConversationKind::Group, _) if controls.visibility == Visibility::Public => {}
            (ConversationKind::Direct, count) => {
                let cause =
                    format!("a direct conversation has 2 members, not {count}; for more or fewer, set type to group");
                return Err(Error::invalid("memberIds", cause));
            }
            (ConversationKind::Group, _) => {
                return Err(Error::invalid("memberIds", "a group needs a member to own it"));
            }
        }
        if let Some(id) = self.0.project_id {
            let owner = draft.state.project_owners.get(&id).and_then(Option::as_ref);
            let owner = owner.ok_or_else(|| Code::NotFound.because("projectId: no such project"))?;
            if actor.user().is_some_and(|user| user != owner) {
                return Err(Code::Forbidden.because("projectId: only its owner files conversations under a project"));
            }
        }
        self.0.metadata.iter().try_for_each(check_conversation_metadata)?;
        draft.terms.require_clean(actor, "title", self.0.title.as_deref())?;
        draft.terms.require_clean(
            actor,
            "context.title",
            self.0.context.as_ref().and_then(|it| it.title.as_deref()),
        )?;
        Ok(controls)
    }
}

impl Command for CreateConversation {
    type Output = Made<ConversationId>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        let keys = [self.client_key(actor), self.direct_key(&self.members(actor))];
        keys.into_iter().flatten().for_each(|key| wants.key(key));
        wants.blocks(actor, self.named());
        if let Some(id) = self.0.project_id {
            wants.project(id);
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Self::Output> {
        let members = self.members(actor);
        let client_key = self.client_key(actor);
        let direct_key = self.direct_key(&members);
        let existing =
            |key: Option<ConversationKey>| Some(Made { value: (*draft.state.keys.get(&key?)?)?, is_new: false });
        if let Some(repeat) = existing(client_key) {
            return Ok(repeat);
        }
        let controls = self.check(actor, &members, draft)?;
        if let Some(same_pair) = existing(direct_key) {
            return Ok(same_pair);
        }
        draft.refuse_blocked(actor, &members)?;

        let id = ConversationId::generate();
        let now = draft.tick();
        let NewConversation { title, metadata, context, project_id, .. } = &self.0;
        let room = ConversationState { tally: Tally::empty(self.kind(), now), controls, members: Default::default() };
        draft.state.rooms.insert(id, Some(room));
        let details = Details { title: title.clone(), metadata: metadata.clone().unwrap_or_default() };
        draft.state.details.insert(id, Some(details));
        for (key, creator) in [(client_key, actor.user()), (direct_key, None)] {
            let Some(key) = key else { continue };
            draft.state.keys.insert(key, Some(id));
            draft.changes.new_keys.push((key, id, creator.cloned()));
        }
        let Position(number) = members::admit(draft, id, members, Role::Owner, now)?;
        let origin =
            ConversationIdentity { id, number, context: context.clone(), project_id: *project_id, created_at: now };
        draft.changes.new_conversations.push(origin);
        Ok(Made { value: id, is_new: true })
    }

    fn weight(&self) -> usize {
        self.0.metadata.as_ref().map_or(0, Metadata::weight) + members::weight(self.named())
    }

    fn rows(&self) -> usize {
        self.named().len().min(limits::MEMBERS_PER_CALL)
    }
}

/// The same for either order of the two users.
pub fn direct_key(one: &UserId, other: &UserId, context: Option<&Context>) -> ConversationKey {
    let about = context.into_iter().flat_map(|context| [&*context.kind, &*context.id]);
    hash_parts(["direct", one.min(other), one.max(other)].into_iter().chain(about))
}

/// Unlike a message's, this metadata is filtered in SQL, and Postgres cannot read JSON that holds NUL.
pub fn check_conversation_metadata(metadata: &Metadata) -> Result<()> {
    metadata.check()?;
    if metadata.contains_nul() { Err(Error::invalid("metadata", "must not contain NUL")) } else { Ok(()) }
}

/// A user may repeat the value of one of the backend's fields, as a client does that sends back what it has read.
fn patch_controls(actor: &Actor, old: Controls, patch: ControlsPatch, kind: ConversationKind) -> Result<Controls> {
    actor.require_backend_unless(patch.locked.is_none_or(|it| it == old.locked), "set locked")?;
    actor.require_backend_unless(patch.visibility.is_none_or(|it| it == old.visibility), "set visibility")?;
    old.patched(patch, kind == ConversationKind::Direct)
}

#[derive(Serialize, Deserialize)]
pub struct UpdateConversation {
    pub id: ConversationId,
    pub patch: ConversationPatch,
}

impl Command for UpdateConversation {
    /// Whether the title has changed.
    type Output = bool;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.seat(self.id, actor.user());
        wants.details(self.id);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<bool> {
        let access = draft.access(self.id, actor)?;
        access.require_manager("change a group")?;
        access.require_heard()?;
        let ConversationState { tally, controls: old_controls, .. } = access.room;
        let controls = patch_controls(actor, *old_controls, controls_patch!(self.patch), tally.kind)?;
        let old = draft.state.details.get(&self.id).and_then(Option::as_ref);
        let old = old.ok_or_else(|| Code::NotFound.no_conversation())?;
        let title = self.patch.title.clone().unwrap_or_else(|| old.title.clone());
        let details = Details { title, metadata: old.metadata.patched(&self.patch.metadata)? };
        check_conversation_metadata(&details.metadata)?;
        let status = self.patch.status.unwrap_or(tally.status);
        let is_renamed = details.title != old.title;
        if details != *old || status != tally.status {
            access.require_unlocked()?;
        } else if controls == *old_controls {
            return Ok(false);
        }
        draft.terms.require_clean(actor, "title", details.title.as_deref().filter(|_| is_renamed))?;

        let now = draft.tick();
        draft.touch(self.id, now)?.status = status;
        draft.state.room_mut(self.id).into_iter().for_each(|room| room.controls = controls);
        draft.state.details.insert(self.id, Some(details));
        draft.changes.details.insert(self.id);
        draft.log(Event::ConversationUpdated { conversation: self.id });
        Ok(is_renamed)
    }

    fn weight(&self) -> usize {
        limits::METADATA_BYTES + self.patch.metadata.iter().flatten().map(Metadata::weight).sum::<usize>()
    }

    /// Its event carries the last message, which may be large.
    fn rows(&self) -> usize {
        messages::STORED_MESSAGE_ROWS
    }
}
