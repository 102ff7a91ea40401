//! The queries that read single reactions, each of which is one user's emoji on one message. A message's own row holds
//! only the count for each emoji.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`. Writing `column + 0` keeps the
//! planner away from that column's index, where another index is better.

use crate::{
    model::{
        Message, MessageId, Reaction, ReactionPlace, Result, TenantKey, Timestamp, UserId, Word, state::ReactionKey,
    },
    store::{
        Db,
        db::{Value, sql, values},
    },
};
use foldhash::HashSet;

/// The columns of a [`ReactionKey`].
pub(in crate::store) const REACTION_KEY: &str = "message_id, user_id, emoji";

pub(in crate::store) fn reaction_values(key: &ReactionKey) -> [Value; 3] {
    values![key.message, &key.user, &key.emoji]
}

/// Selects which reactions to list.
#[derive(Clone, Copy)]
pub enum ReactionsOf<'a> {
    /// Those on a message. With a list of emoji, only those with one of them.
    Message(MessageId, Option<&'a [Word]>),
    /// Those that a user has made.
    User(TenantKey, &'a UserId),
}

impl Db {
    /// Returns up to `limit` reactions that follow `after`. A message's reactions are sorted oldest first, and a
    /// user's reactions by message id.
    pub async fn reaction_page(
        &mut self,
        of: ReactionsOf<'_>,
        after: Option<&ReactionPlace>,
        limit: usize,
    ) -> Result<Vec<Reaction>> {
        let mut query = sql(format!("SELECT created_at, {REACTION_KEY} FROM reactions WHERE TRUE"), values![limit]);
        // A `ReactionPlace` holds the time, the message, the user and the emoji of the last reaction on the page before.
        let (order, place) = match of {
            ReactionsOf::Message(message, emoji) => {
                query.and("message_id =", Some(message));
                if let Some(emoji) = emoji {
                    // The closing `NULL` matches nothing, and keeps an empty list valid.
                    let listed: String = emoji.iter().map(|emoji| query.argument(emoji) + ", ").collect();
                    query.push(format!("AND emoji IN ({listed}NULL)"));
                }
                let place = after.map(|(at, _, user, emoji)| Vec::from(values![Timestamp::from(*at), user, emoji]));
                ("created_at, user_id, emoji", place)
            }
            ReactionsOf::User(tenant, user) => {
                query.and("user_id =", Some(user));
                query.and("tenant + 0 =", Some(tenant));
                let place = after.map(|(_, message, _, emoji)| Vec::from(values![*message, emoji]));
                ("message_id, emoji", place)
            }
        };

        if let Some(place) = place {
            let placeholders: Vec<_> = place.into_iter().map(|part| query.argument(part)).collect();
            query.push(format!("AND ({order}) > ({})", placeholders.join(", ")));
        }
        query.push(format!("ORDER BY {order} LIMIT $1"));
        self.all(query, |row| {
            Ok(Reaction { created_at: row.get()?, message_id: row.get()?, user_id: row.get()?, emoji: row.get()? })
        })
        .await
    }

    /// Sets each message's `my_reactions` to those of `user`, with one query at most.
    pub async fn fill_my_reactions(&mut self, user: Option<&UserId>, mut messages: Vec<&mut Message>) -> Result<()> {
        let join_reactions = self.dialect().cross_lookup("reactions r", "r.message_id = v.id AND r.user_id = $1");
        let select = format!("SELECT r.message_id, r.emoji FROM v {join_reactions}");
        // With no rows the query does not run, which is so without a user, or if no message has a reaction.
        let reacted_to = messages.iter().filter(|message| user.is_some() && !message.reactions.is_empty());
        let rows: Vec<_> = reacted_to.map(|message| values![message.id]).collect();
        let query = sql(select, values![user]).over("id", rows);
        let found = self.all(query, |row| Ok((row.get()?, row.get()?))).await?;

        let mine: HashSet<(MessageId, Word)> = found.into_iter().collect();
        for message in &mut messages {
            let id = message.id;
            message.mark_own_reactions(|emoji| mine.contains(&(id, emoji.clone())));
        }
        Ok(())
    }
}
