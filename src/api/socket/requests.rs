//! The frames that a connected client sends.

use crate::{
    fanout::{Frame, Listener, Outbox},
    json,
    model::{
        Ack, Budget, Close, Code, ConversationId, Error, LiveFrame, MessageId, NewMessage, Result, Seq, Timestamp,
        UserId, Word,
    },
    service::{
        chat::{presence, sending::Line, streams, unread},
        node::{Caller, Node, Recipient, unanswered_write},
    },
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, value::RawValue};

const LONGEST_ID: usize = 256;

type RequestId = Option<Box<RawValue>>;

/// What a socket's requests act on.
pub struct Client {
    pub caller: Caller,
    pub listener: Listener,
    pub sends: Line,
    pub watching: Option<presence::Watching>,
}

/// Read first and leniently, so that an error in the rest of the frame can carry its `id`.
#[derive(Deserialize)]
struct Envelope<'a> {
    #[serde(rename = "type", default)]
    kind: Value,
    #[serde(borrow)]
    id: Option<&'a RawValue>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Send {
    conversation_id: ConversationId,
    message_type: Option<Word>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Append {
    message_id: MessageId,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Read {
    conversation_id: ConversationId,
    seq: Option<Seq>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Typing {
    conversation_id: ConversationId,
}

#[derive(Deserialize)]
pub struct Refresh {
    id: RequestId,
    token: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Watch {
    id: RequestId,
    user_ids: Vec<UserId>,
}

/// A request that changes the client, so that no later frame may overtake it.
pub enum Pause {
    Refresh(Refresh),
    Watch(Watch),
}

/// Acts on a frame without waiting, or hands it back.
pub fn handle(client: &mut Client, text: &[u8]) -> Option<Box<Pause>> {
    let (id, outcome) = match json::parse::<Envelope>(text) {
        Ok(Envelope { id: Some(id), .. }) if id.get().len() > LONGEST_ID => {
            (None, Err(Error::invalid("id", format_args!("longer than {LONGEST_ID} bytes"))))
        }
        Ok(Envelope { kind, id }) => (id, dispatch(client, kind.as_str().unwrap_or_default(), id, text)),
        Err(error) => (None, Err(error)),
    };
    outcome.unwrap_or_else(|error| {
        client.listener.outbox.push(error_frame(id, &error));
        None
    })
}

fn dispatch(client: &mut Client, kind: &str, id: Option<&RawValue>, text: &[u8]) -> Result<Option<Box<Pause>>> {
    let Client { caller, listener, sends, .. } = client;
    caller.spend(Budget::Frames)?;
    match kind {
        "send" => {
            caller.spend(Budget::Sends)?;
            let Send { conversation_id, message_type } = json::parse(text)?;
            let message = NewMessage { kind: message_type, ..json::parse(text)? };
            let answer = answer_later(caller, listener, id);
            sends.send(caller, conversation_id, message, |result| answer(result.map(|sent| sent.value)));
        }
        "append" => {
            caller.spend(Budget::Calls)?;
            let Append { message_id } = json::parse(text)?;
            let piece = json::parse(text)?;
            streams::append_then(caller, message_id, piece, answer_later(caller, listener, id));
        }
        "read" => {
            let Read { conversation_id, seq } = json::parse(text)?;
            let answer = answer_later(caller, listener, id);
            let reading = unread::mark_read(caller, conversation_id, seq);
            tokio::spawn(async { answer(reading.await.map(|(state, _)| state)) });
        }
        "ping" => listener.at_cursor(|cursor| listener.outbox.push(Frame::json(&LiveFrame::Pong { id, cursor }))),
        "typing" => {
            let Typing { conversation_id } = json::parse(text)?;
            let caller = caller.clone();
            let has_id = id.is_some();
            let outbox = listener.outbox.clone();
            let answer = answer_later(&caller, listener, id);
            tokio::spawn(async move {
                match presence::typing(&caller, conversation_id).await {
                    Ok(()) if !has_id => outbox.answer(None),
                    result => answer(result),
                }
            });
        }
        "refresh" => return Ok(Some(Box::new(Pause::Refresh(json::parse(text)?)))),
        "watch" => return Ok(Some(Box::new(Pause::Watch(json::parse(text)?)))),
        "connect" => return Err(Error::invalid("type", "this socket is connected already")),
        _ => return Err(Error::invalid("type", "must be one of send, append, read, typing, watch, refresh, ping")),
    }
    Ok(None)
}

pub async fn handle_pause(node: &Node, client: &mut Client, pause: Box<Pause>) {
    match *pause {
        Pause::Refresh(request) => refresh(node, client, request).await,
        Pause::Watch(request) => watch(client, request).await,
    }
}

async fn watch(client: &mut Client, Watch { id, user_ids }: Watch) {
    let result = presence::watch(&client.caller, &client.listener.outbox, user_ids).await.map(|(watching, visible)| {
        client.watching = Some(watching);
        serde_json::json!({ "userIds": visible })
    });
    let outbox = &client.listener.outbox;
    outbox.push(counted_answer(&client.caller.recipient(), outbox, id.as_deref(), result));
}

async fn refresh(node: &Node, client: &mut Client, Refresh { id, token }: Refresh) {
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

fn answer_later<T: Serialize>(
    caller: &Caller,
    listener: &Listener,
    id: Option<&RawValue>,
) -> impl FnOnce(Result<T>) + use<T> {
    let (outbox, id): (_, RequestId) = (listener.outbox.clone(), id.map(ToOwned::to_owned));
    let recipient = caller.recipient();
    outbox.expect_answer();
    move |result| outbox.answer(Some(counted_answer(&recipient, &outbox, id.as_deref(), result)))
}

/// An answer that is counted against the recipient's share until `outbox` has written it.
fn counted_answer(
    recipient: &Recipient,
    outbox: &Outbox,
    id: Option<&RawValue>,
    result: Result<impl Serialize>,
) -> Frame {
    let frame = answer_frame(id, result);
    match recipient.count(frame.wire().len()) {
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
    let code = error.code.public().0;
    let retry_after = error.code.retry_after();
    Frame::json(&LiveFrame::Error { id, code, detail: &error.detail, retry_after })
}

/// How a socket ends when its caller is refused.
pub fn close_for(error: &Error) -> Close {
    match error.code {
        Code::Unauthenticated => Close::BadToken,
        Code::Banned => Close::ShutOut,
        Code::RateLimited(_) => Close::TooMany,
        Code::MessagingDisabled | Code::Unavailable | Code::BadEntry(_) | Code::Internal => Close::Unavailable,
        _ => Close::BadConnect,
    }
}
