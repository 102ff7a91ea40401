//! The commands that create a conversation, and that change its title, metadata, status and controls.
//!
//! Creating is safe to repeat, because a conversation has up to two unique keys: one for its creator's `clientId`, and
//! one for the two users of a direct conversation. If a key is taken, the caller gets the conversation that has it.

use super::{
    Command, CreatedOrFound, Draft, Wants, at_most,
    members::add_members,
    sizes::{COMMAND_BYTES, STORED_MESSAGE_ROWS, list_bytes},
};
use crate::{
    crypto::hash_parts,
    model::{
        Actor, Code, Context, Controls, ControlsPatch, ConversationId, ConversationKind, ConversationPatch, Error,
        Event, Metadata, NewConversation, ProjectId, Result, Role, UserId, ViewingEnd, Visibility, controls_patch,
        distinct, limits,
        state::{ConversationDetails, ConversationIdentity, ConversationKey, ConversationState, Tally},
    },
};
use serde::{Deserialize, Serialize};

/// Creates a conversation with its first members, unless it exists already.
#[derive(Serialize, Deserialize)]
pub struct CreateConversation(pub NewConversation);

impl Command for CreateConversation {
    type Output = CreatedOrFound<ConversationId>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        if let Some(key) = self.client_key(actor) {
            wants.conversation_with_key(key);
        }
        if let Some(key) = self.direct_key(&self.all_members(actor)) {
            wants.conversation_with_key(key);
        }
        wants.blocks(actor, self.member_ids());
        if let Some(id) = self.0.project_id {
            wants.project_owner(id);
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Self::Output> {
        let members = self.all_members(actor);
        let client_key = self.client_key(actor);
        let direct_key = self.direct_key(&members);

        // A retry gets its first answer, even if the request would be refused by now.
        if let Some(id) = conversation_with_key(draft, client_key) {
            return Ok(CreatedOrFound { value: id, is_new: false });
        }
        let controls = self.check(actor, &members, draft)?;
        if let Some(id) = conversation_with_key(draft, direct_key) {
            return Ok(CreatedOrFound { value: id, is_new: false });
        }
        draft.require_no_blocks(actor, &members)?;

        let id = ConversationId::generate();
        let now = draft.next_time();
        let NewConversation { title, metadata, context, project_id, .. } = &self.0;
        let tally = Tally::empty(self.kind(), now);
        draft.state.conversations.insert(id, Some(ConversationState { tally, controls, members: Default::default() }));
        let details = ConversationDetails { title: title.clone(), metadata: metadata.clone().unwrap_or_default() };
        draft.state.details.insert(id, Some(details));

        if let Some(key) = client_key {
            add_key(draft, key, id, actor.user());
        }
        if let Some(key) = direct_key {
            add_key(draft, key, id, None);
        }

        // The log position of the first event is unique, so it serves as the conversation's integer id.
        let number = add_members(draft, id, members, Role::Owner, now)?.0;
        let identity =
            ConversationIdentity { id, number, context: context.clone(), project_id: *project_id, created_at: now };
        draft.changes.new_conversations.push(identity);
        Ok(CreatedOrFound { value: id, is_new: true })
    }

    fn estimated_bytes(&self) -> usize {
        COMMAND_BYTES + self.0.metadata.as_ref().map_or(0, Metadata::json_bytes) + list_bytes(self.member_ids())
    }

    fn extra_rows(&self) -> usize {
        self.member_ids().len().min(limits::MEMBERS_PER_CALL)
    }
}

impl CreateConversation {
    fn kind(&self) -> ConversationKind {
        self.0.kind.unwrap_or_default()
    }

    fn member_ids(&self) -> &[UserId] {
        self.0.member_ids.as_deref().unwrap_or_default()
    }

    /// Returns the actor, if they are a user, and then those whom the request names. The first will own a group.
    fn all_members(&self, actor: &Actor) -> Vec<UserId> {
        distinct(actor.user().into_iter().chain(self.member_ids()).cloned())
    }

    fn client_key(&self, actor: &Actor) -> Option<ConversationKey> {
        let client_id = self.0.client_id.as_ref()?;
        let creator: &str = actor.user().map_or("", |user| user);
        Some(hash_parts(["client", creator, client_id]))
    }

    fn direct_key(&self, members: &[UserId]) -> Option<ConversationKey> {
        match (self.kind(), members) {
            (ConversationKind::Direct, [first, second]) => Some(direct_key(first, second, self.0.context.as_ref())),
            _ => None,
        }
    }

    /// Checks the whole request, and returns the controls that the conversation starts with.
    fn check(&self, actor: &Actor, members: &[UserId], draft: &Draft) -> Result<Controls> {
        actor.require_backend_unless(draft.policy.clients_create_conversations, "create conversations here")?;
        let controls = patch_controls(actor, Controls::default(), controls_patch!(self.0), self.kind())?;
        self.check_members(actor, members.len(), controls.visibility)?;
        if let Some(project) = self.0.project_id {
            require_project_owner(draft, project, actor)?;
        }
        if let Some(metadata) = &self.0.metadata {
            check_conversation_metadata(metadata)?;
        }

        let context_title = self.0.context.as_ref().and_then(|context| context.title.as_deref());
        draft.policy.require_no_blocked_words(actor, "title", self.0.title.as_deref())?;
        draft.policy.require_no_blocked_words(actor, "context.title", context_title)?;
        Ok(controls)
    }

    fn check_members(&self, actor: &Actor, count: usize, visibility: Visibility) -> Result<()> {
        if actor.is_guest() && count > 1 {
            return Err(Code::Forbidden.because("memberIds: a guest may not add anyone"));
        }
        at_most("memberIds", self.member_ids(), limits::MEMBERS_PER_CALL)?;

        match self.kind() {
            ConversationKind::Direct if count != 2 => {
                let cause =
                    format!("a direct conversation has 2 members, not {count}; for more or fewer, set type to group");
                Err(Error::invalid("memberIds", cause))
            }
            // A public group may start empty, since users can join it by themselves.
            ConversationKind::Group if count == 0 && !visibility.is_joinable() => {
                Err(Error::invalid("memberIds", "a group needs a member to own it"))
            }
            _ => Ok(()),
        }
    }
}

fn conversation_with_key(draft: &Draft, key: Option<ConversationKey>) -> Option<ConversationId> {
    draft.state.keys.get(&key?).copied().flatten()
}

/// Gives the conversation a unique key. `creator` is the user whose `clientId` the key stands for.
fn add_key(draft: &mut Draft, key: ConversationKey, id: ConversationId, creator: Option<&UserId>) {
    draft.state.keys.insert(key, Some(id));
    draft.changes.new_keys.push((key, id, creator.cloned()));
}

fn require_project_owner(draft: &Draft, project: ProjectId, actor: &Actor) -> Result<()> {
    let Some(Some(owner)) = draft.state.project_owners.get(&project) else {
        return Err(Code::NotFound.because("projectId: no such project"));
    };
    if actor.user().is_some_and(|user| user != owner) {
        return Err(Code::Forbidden.because("projectId: only its owner files conversations under a project"));
    }
    Ok(())
}

/// Returns the unique key of the direct conversation between two users about `context`. It is the same for either
/// order of the users.
pub fn direct_key(first: &UserId, second: &UserId, context: Option<&Context>) -> ConversationKey {
    let pair = ["direct", first.min(second), first.max(second)];
    let context_parts = context.into_iter().flat_map(|context| [&*context.kind, &*context.id]);
    hash_parts(pair.into_iter().chain(context_parts))
}

/// Unlike a message's, this metadata is filtered in SQL, and Postgres cannot read JSON that holds NUL.
pub fn check_conversation_metadata(metadata: &Metadata) -> Result<()> {
    metadata.check()?;
    if metadata.contains_nul() {
        return Err(Error::invalid("metadata", "must not contain NUL"));
    }
    Ok(())
}

/// Applies `patch`, in which only the backend may change `locked` and `visibility`. A user may repeat their present
/// values, as a client does that sends back what it has read.
fn patch_controls(actor: &Actor, old: Controls, patch: ControlsPatch, kind: ConversationKind) -> Result<Controls> {
    if patch.locked.is_some_and(|locked| locked != old.locked) {
        actor.require_backend("set locked")?;
    }
    if patch.visibility.is_some_and(|visibility| visibility != old.visibility) {
        actor.require_backend("set visibility")?;
    }
    old.patched(patch, kind == ConversationKind::Direct)
}

/// Changes a conversation's title, metadata, status or controls. A patch that changes nothing causes no event.
#[derive(Serialize, Deserialize)]
pub struct UpdateConversation {
    pub id: ConversationId,
    pub patch: ConversationPatch,
}

impl Command for UpdateConversation {
    /// Whether the title has changed.
    type Output = bool;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.conversation(self.id, actor.user());
        wants.details(self.id);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<bool> {
        let access = draft.access(self.id, actor)?;
        access.require_admin_if_group("change a group")?;
        access.require_not_blocked_or_silenced()?;

        let ConversationState { tally, controls: old_controls, .. } = access.conversation;
        let controls = patch_controls(actor, *old_controls, controls_patch!(self.patch), tally.kind)?;
        let status = self.patch.status.unwrap_or(tally.status);
        let Some(Some(old_details)) = draft.state.details.get(&self.id) else {
            return Err(Code::NotFound.no_conversation());
        };
        let title = self.patch.title.clone().unwrap_or_else(|| old_details.title.clone());
        let details = ConversationDetails { title, metadata: old_details.metadata.patched(&self.patch.metadata)? };
        check_conversation_metadata(&details.metadata)?;

        // A lock guards the title, the metadata and the status, but not the controls.
        if details != *old_details || status != tally.status {
            access.require_unlocked()?;
        } else if controls == *old_controls {
            return Ok(false);
        }
        let is_renamed = details.title != old_details.title;
        if is_renamed {
            draft.policy.require_no_blocked_words(actor, "title", details.title.as_deref())?;
        }

        let now = draft.next_time();
        draft.touch(self.id, now)?.status = status;
        if controls.visibility != Visibility::Open {
            draft.end_viewing(self.id, ViewingEnd::NotOpen, None);
        }
        if let Some(conversation) = draft.state.conversation_mut(self.id) {
            conversation.controls = controls;
        }
        draft.state.details.insert(self.id, Some(details));
        draft.changes.details.insert(self.id);
        draft.log(Event::ConversationUpdated { conversation: self.id });
        Ok(is_renamed)
    }

    fn estimated_bytes(&self) -> usize {
        let patched_metadata = self.patch.metadata.as_ref().and_then(Option::as_ref);
        limits::METADATA_BYTES + patched_metadata.map_or(0, Metadata::json_bytes)
    }

    /// Its event carries the last message, which may be large.
    fn extra_rows(&self) -> usize {
        STORED_MESSAGE_ROWS
    }
}
