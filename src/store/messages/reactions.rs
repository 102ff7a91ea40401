use crate::{
    model::{
        Message, MessageId, Reaction, ReactionPlace, Result, TenantKey, Timestamp, UserId, Word, state::ReactionKey,
    },
    store::{
        Db,
        db::{Value, sql, values},
    },
};

pub(in crate::store) const REACTION_KEY: &str = "message_id, user_id, emoji";

pub(in crate::store) fn reaction_values(key: &ReactionKey) -> [Value; 3] {
    values![key.message, &key.user, &key.emoji]
}

#[derive(Clone, Copy)]
pub enum ReactionsOf<'a> {
    /// With one of these emoji, or with any.
    Message(MessageId, Option<&'a [Word]>),
    User(TenantKey, &'a UserId),
}

impl Db {
    /// A message's come the oldest first, and a user's by message.
    pub async fn reaction_page(
        &mut self,
        of: ReactionsOf<'_>,
        after: Option<&ReactionPlace>,
        limit: usize,
    ) -> Result<Vec<Reaction>> {
        let mut query = sql(format!("SELECT created_at, {REACTION_KEY} FROM reactions WHERE TRUE"), values![limit]);
        let (order, place) = match of {
            ReactionsOf::Message(message, emoji) => {
                query.and("message_id =", Some(message));
                if let Some(emoji) = emoji {
                    let listed: String = emoji.iter().map(|it| query.argument(it) + ", ").collect();
                    query.push(format!("AND emoji IN ({listed}NULL)"));
                }
                let place = after.map(|(at, _, user, emoji)| Vec::from(values![Timestamp::from(*at), user, emoji]));
                ("created_at, user_id, emoji", place)
            }
            ReactionsOf::User(tenant, user) => {
                query.and("user_id =", Some(user));
                query.and("tenant + 0 =", Some(tenant));
                ("message_id, emoji", after.map(|(_, message, _, emoji)| Vec::from(values![*message, emoji])))
            }
        };
        if let Some(place) = place {
            let place: Vec<_> = place.into_iter().map(|part| query.argument(part)).collect();
            query.push(format!("AND ({order}) > ({})", place.join(", ")));
        }
        query.push(format!("ORDER BY {order} LIMIT $1"));
        self.all(query, |row| {
            Ok(Reaction { created_at: row.get()?, message_id: row.get()?, user_id: row.get()?, emoji: row.get()? })
        })
        .await
    }

    /// Sets `my_reactions`, with one query at most.
    pub async fn fill_my_reactions(&mut self, user: Option<&UserId>, mut messages: Vec<&mut Message>) -> Result<()> {
        let join_reactions = self.dialect().cross_lookup("reactions r", "r.message_id = v.id AND r.user_id = $1");
        let select = format!("SELECT r.message_id, r.emoji FROM v {join_reactions}");
        let reacted_to = messages.iter().filter(|message| user.is_some() && !message.reactions.is_empty());
        let query =
            sql(select, values![user]).over("id", reacted_to.map(|message| values![message.id]).collect::<Vec<_>>());
        let mine: foldhash::HashSet<(MessageId, Word)> =
            self.all(query, |row| Ok((row.get()?, row.get()?))).await?.into_iter().collect();
        for message in &mut messages {
            let id = message.id;
            message.mark_own_reactions(|emoji| mine.contains(&(id, emoji.clone())));
        }
        Ok(())
    }
}
