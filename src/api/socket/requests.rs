//! Answers the frames that a client sends on a connected socket, such as `send`, `read` and `typing`.
//!
//! Most requests run side by side, and their answers come when they are ready. A request's `id` is repeated in its `ack`
//! or `error`, so that the client can match them.

use crate::{
    fanout::{Frame, Listener, Outbox},
    json,
    model::{
        Ack, Budget, CloseReason, Code, ConversationId, Error, LiveFrame, MessageId, NewMessage, Position, Result, Seq,
        Timestamp, UserId, Word,
    },
    service::{
        chat::{presence, sending::OrderedSends, streams, subscriptions, unread},
        node::{AnswerRecipient, Caller, Node, unanswered_write},
    },
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, value::RawValue};

const MOST_ID_BYTES: usize = 256;

/// The client chooses it, and may use any JSON value.
type FrameId = Option<Box<RawValue>>;

/// The state of one socket that its requests read and change.
pub struct SocketClient {
    pub caller: Caller,
    pub listener: Listener,
    /// The socket has been sent every event of its user after this position, by replay or live.
    pub has_events_since: Position,
    /// Keeps this socket's sends in their order.
    pub sends: OrderedSends,
    pub watching: Option<presence::PresenceSubscription>,
}

/// These fields are read first and leniently, so that an error in the rest of the frame can carry its `id`.
#[derive(Deserialize)]
struct RequestHeader<'a> {
    #[serde(rename = "type", default)]
    kind: Value,
    #[serde(borrow)]
    id: Option<&'a RawValue>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SendFrame {
    conversation_id: ConversationId,
    message_type: Option<Word>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AppendFrame {
    message_id: MessageId,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ReadFrame {
    conversation_id: ConversationId,
    seq: Option<Seq>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ConversationFrame {
    conversation_id: ConversationId,
}

#[derive(Deserialize)]
pub struct RefreshFrame {
    id: FrameId,
    token: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct WatchFrame {
    id: FrameId,
    user_ids: Vec<UserId>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SubscribeFrame {
    id: FrameId,
    conversation_id: ConversationId,
    after: Option<Seq>,
}

/// A request that changes the socket's state. No later frame is read until it is done, so that none can overtake it.
pub enum BlockingRequest {
    Refresh(RefreshFrame),
    Watch(WatchFrame),
    Subscribe(SubscribeFrame),
}

/// Starts a request without waiting for it. A blocking one is returned instead, for [`handle_blocking`].
pub fn handle(client: &mut SocketClient, text: &[u8]) -> Option<Box<BlockingRequest>> {
    let (id, outcome) = match json::parse::<RequestHeader>(text) {
        Ok(RequestHeader { id: Some(id), .. }) if id.get().len() > MOST_ID_BYTES => {
            (None, Err(Error::invalid("id", format_args!("longer than {MOST_ID_BYTES} bytes"))))
        }
        Ok(RequestHeader { kind, id }) => (id, dispatch(client, kind.as_str().unwrap_or_default(), id, text)),
        Err(error) => (None, Err(error)),
    };
    outcome.unwrap_or_else(|error| {
        client.listener.outbox.push(error_frame(id, &error));
        None
    })
}

fn dispatch(
    client: &mut SocketClient,
    kind: &str,
    id: Option<&RawValue>,
    text: &[u8],
) -> Result<Option<Box<BlockingRequest>>> {
    let SocketClient { caller, listener, sends, .. } = client;
    caller.spend(Budget::Frames)?;
    match kind {
        "send" => {
            caller.spend(Budget::Sends)?;
            let SendFrame { conversation_id, message_type } = json::parse(text)?;
            let message = NewMessage { kind: message_type, ..json::parse(text)? };
            let answer = answer_later(caller, listener, id);
            sends.send(caller, conversation_id, message, |result| answer(result.map(|sent| sent.value)));
        }
        "append" => {
            caller.spend(Budget::Calls)?;
            let AppendFrame { message_id } = json::parse(text)?;
            let piece = json::parse(text)?;
            streams::append_then(caller, message_id, piece, answer_later(caller, listener, id));
        }
        "read" => {
            let ReadFrame { conversation_id, seq } = json::parse(text)?;
            let answer = answer_later(caller, listener, id);
            let reading = unread::mark_read(caller, conversation_id, seq);
            tokio::spawn(async {
                let result = reading.await;
                answer(result.map(|(state, _)| state));
            });
        }
        "ping" => listener.at_cursor(|cursor| {
            listener.outbox.push(Frame::json(&LiveFrame::Pong { id, cursor }));
        }),
        "typing" => {
            let ConversationFrame { conversation_id } = json::parse(text)?;
            let caller = caller.clone();
            let has_id = id.is_some();
            let outbox = listener.outbox.clone();
            let answer = answer_later(&caller, listener, id);
            tokio::spawn(async move {
                match presence::typing(&caller, conversation_id).await {
                    // Typing is frequent, so it is acknowledged only if the client asks for that with an id.
                    Ok(()) if !has_id => outbox.answer(None),
                    result => answer(result),
                }
            });
        }
        "unsubscribe" => {
            let ConversationFrame { conversation_id } = json::parse(text)?;
            listener.unsubscribe(conversation_id);
            listener.outbox.push(answer_frame(id, Ok(())));
        }
        "subscribe" => return Ok(Some(Box::new(BlockingRequest::Subscribe(json::parse(text)?)))),
        "refresh" => return Ok(Some(Box::new(BlockingRequest::Refresh(json::parse(text)?)))),
        "watch" => return Ok(Some(Box::new(BlockingRequest::Watch(json::parse(text)?)))),
        "connect" => return Err(Error::invalid("type", "this socket is connected already")),
        _ => {
            return Err(Error::invalid(
                "type",
                "must be one of send, append, read, typing, watch, subscribe, unsubscribe, refresh, ping",
            ));
        }
    }
    Ok(None)
}

pub async fn handle_blocking(node: &Node, client: &mut SocketClient, blocking: Box<BlockingRequest>) {
    match *blocking {
        BlockingRequest::Refresh(request) => refresh(node, client, request).await,
        BlockingRequest::Watch(request) => watch(client, request).await,
        BlockingRequest::Subscribe(request) => subscribe(client, request).await,
    }
}

async fn subscribe(client: &mut SocketClient, SubscribeFrame { id, conversation_id, after }: SubscribeFrame) {
    let SocketClient { caller, listener, has_events_since, .. } = client;
    let outbox = listener.outbox.clone();
    let ack = |subscribed| counted_answer(&caller.recipient(), &outbox, id.as_deref(), Ok(subscribed));
    let outcome = subscriptions::subscribe(caller, listener, conversation_id, after, *has_events_since, ack).await;
    if let Err(error) = outcome {
        outbox.push(error_frame(id.as_deref(), &error));
    }
}

async fn watch(client: &mut SocketClient, WatchFrame { id, user_ids }: WatchFrame) {
    let watched = presence::watch(&client.caller, &client.listener.outbox, user_ids).await;
    let result = watched.map(|(watching, visible)| {
        client.watching = Some(watching);
        serde_json::json!({ "userIds": visible })
    });
    let outbox = &client.listener.outbox;
    outbox.push(counted_answer(&client.caller.recipient(), outbox, id.as_deref(), result));
}

/// Replaces the socket's token with a newer one.
async fn refresh(node: &Node, client: &mut SocketClient, RefreshFrame { id, token }: RefreshFrame) {
    #[derive(Serialize)]
    #[serde(rename_all = "camelCase")]
    struct Refreshed {
        expires_at: Timestamp,
    }

    let result = node.readmit(&client.caller, token).await.map(|caller| {
        client.caller = caller;
        Refreshed { expires_at: client.caller.expires_at }
    });
    client.listener.outbox.push(answer_frame(id.as_deref(), result));
}

/// Counts a request as unanswered, and returns the function that answers it.
fn answer_later<T: Serialize>(
    caller: &Caller,
    listener: &Listener,
    id: Option<&RawValue>,
) -> impl FnOnce(Result<T>) + use<T> {
    let outbox = listener.outbox.clone();
    let id: FrameId = id.map(ToOwned::to_owned);
    let recipient = caller.recipient();
    outbox.expect_answer();
    move |result| {
        let frame = counted_answer(&recipient, &outbox, id.as_deref(), result);
        outbox.answer(Some(frame));
    }
}

/// Encodes an answer, and counts it against the memory that the caller may use until `outbox` has written it.
fn counted_answer(
    recipient: &AnswerRecipient,
    outbox: &Outbox,
    id: Option<&RawValue>,
    result: Result<impl Serialize>,
) -> Frame {
    let frame = answer_frame(id, result);
    match recipient.count(frame.as_bytes().len()) {
        Ok(permits) => {
            outbox.hold_until_written(&frame, permits);
            frame
        }
        Err(refusal) => error_frame(id, &unanswered_write(&refusal)),
    }
}

fn answer_frame(id: Option<&RawValue>, result: Result<impl Serialize>) -> Frame {
    match result {
        Ok(result) => Frame::json(&Ack { id, result }),
        Err(error) => error_frame(id, &error),
    }
}

pub fn error_frame(id: Option<&RawValue>, error: &Error) -> Frame {
    let (code, ..) = error.code.name_and_status();
    let retry_after = error.code.retry_after();
    Frame::json(&LiveFrame::Error { id, code, detail: &error.detail, retry_after })
}

/// Chooses the close code for a socket whose caller has been refused.
pub fn close_for(error: &Error) -> CloseReason {
    match error.code {
        Code::Unauthenticated => CloseReason::BadToken,
        Code::Banned => CloseReason::ShutOut,
        Code::RateLimited(_) => CloseReason::TooMany,
        Code::MessagingDisabled | Code::Unavailable | Code::BadEntry(_) | Code::Internal => CloseReason::Unavailable,
        _ => CloseReason::BadConnect,
    }
}
