//! Takes a new socket from its `connect` frame to the `ready` frame.
//!
//! It authenticates the client, replays the events that it missed since its cursor, and attaches it to the live ones
//! without a gap or a repeat.

use super::{
    connection::{Incoming, SocketConnection},
    requests::{self, error_frame},
    session::Session,
};
use crate::{
    api::credentials::agreed_tenant,
    auth::GuestCredentials,
    fanout::{Frame, Ready, Transport},
    json,
    model::{Budget, CloseReason, Error, LargeGroups, LiveFrame, Result},
    service::{
        chat::events::{self, MissedEvents},
        node::{Caller, Credentials, Node},
    },
};
use serde::Deserialize;
use serde_json::Value;
use std::{future::poll_fn, time::Duration};
use tokio::time::timeout;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ConnectFrame {
    #[serde(rename = "type")]
    kind: String,
    token: Option<String>,
    public_key: Option<String>,
    /// A guest would send `device_id`, `user_id` and `platform` as headers, but a browser cannot set those on an upgrade.
    device_id: Option<String>,
    user_id: Option<String>,
    platform: Option<String>,
    /// Any JSON type is taken, since a cursor that cannot be read only means that the client starts afresh.
    cursor: Option<Value>,
    large_groups: Option<LargeGroups>,
}

enum HandshakeFailure {
    /// The server refuses the client, and can still tell it why.
    Refused(Error),
    /// The connection itself has ended.
    Ended(CloseReason),
}

impl From<Error> for HandshakeFailure {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

/// Connects the client. `upgrade` holds the credentials of its HTTP request, which the `connect` frame may add to.
/// A refusal is explained in an `error` frame before the socket closes.
pub async fn handshake(
    node: &Node,
    connection: &mut SocketConnection,
    upgrade: Box<Credentials>,
) -> Result<Session, CloseReason> {
    match node.stopping.run_until_cancelled(connect(node, connection, *upgrade)).await {
        Some(Ok(session)) => Ok(session),
        Some(Err(HandshakeFailure::Ended(close))) => Err(close),
        Some(Err(HandshakeFailure::Refused(error))) if !node.stopping.is_cancelled() => {
            connection.outbox.push(error_frame(None, &error));
            Err(requests::close_for(&error))
        }
        _ => Err(CloseReason::Restart),
    }
}

async fn connect(
    node: &Node,
    connection: &mut SocketConnection,
    upgrade: Credentials,
) -> Result<Session, HandshakeFailure> {
    let Ok(frame) = timeout(CONNECT_TIMEOUT, first_frame(connection)).await else {
        return Err(Error::invalid("connect", "this frame must come within 5 seconds").into());
    };
    let frame = frame?;
    let credentials = Credentials {
        // If both the upgrade and the frame name a tenant, it must be the same one.
        tenant: agreed_tenant(upgrade.tenant, frame.public_key, "publicKey")?,
        bearer: frame.token.or(upgrade.bearer),
        device: GuestCredentials {
            device_id: frame.device_id.or(upgrade.device.device_id),
            user_id: frame.user_id.or(upgrade.device.user_id),
            platform: frame.platform.or(upgrade.device.platform),
        },
        is_socket: true,
        ..upgrade
    };
    // Connecting counts against the rate limit for calls.
    let caller = node.admit(credentials, Budget::Calls).await?;
    let large_groups = frame.large_groups.unwrap_or_default();
    let mut missed = MissedEvents::new(&caller, frame.cursor.as_ref().and_then(Value::as_str), large_groups)?;
    let resumed_from = missed.cursor();
    let held_summaries = missed.held_summaries().await?;
    send(node, connection, &caller, held_summaries).await?;

    // The first replay comes before attaching, so that live events do not pile up behind a long one. The second covers
    // what happened in between.
    replay(node, connection, &caller, &mut missed, None).await?;
    let (listener, live_start) = events::listen(node, &caller, Transport::Socket, large_groups).await?;
    replay(node, connection, &caller, &mut missed, Some(&live_start)).await?;

    let user_id = caller.actor.require_user()?;
    let resumed = missed.has_reached(&live_start);
    let first_cursor = resumed_from.filter(|_| resumed).unwrap_or(live_start.cursor);
    let unread = live_start.unread.into_iter().collect();
    let ready = Frame::json(&LiveFrame::Ready { user_id, cursor: live_start.cursor, resumed, unread: &unread });
    send(node, connection, &caller, vec![ready]).await?;
    // Live events have queued up for as long as the client took. Its token may have expired meanwhile.
    caller.check_still_admitted()?;

    // From here on, the socket writes what the fan-out queues.
    connection.outbox = listener.outbox.clone();
    Ok(Session::new(node, caller, listener, first_cursor.position))
}

async fn first_frame(connection: &mut SocketConnection) -> Result<ConnectFrame, HandshakeFailure> {
    let expected = || Error::invalid("type", "the first frame must be connect").into();
    loop {
        let received = poll_fn(|context| {
            // Pongs are written meanwhile, but there is no need to wait for them.
            _ = connection.poll_flush(context)?;
            connection.poll_receive(context)
        });
        match received.await.map_err(HandshakeFailure::Ended)? {
            Incoming::Control => {}
            Incoming::Binary => return Err(expected()),
            Incoming::Text(text) => {
                let frame: ConnectFrame = json::parse(&text)?;
                return if frame.kind == "connect" { Ok(frame) } else { Err(expected()) };
            }
        }
    }
}

/// Sends the missed events up to `goal`, or else up to the end of the log.
async fn replay(
    node: &Node,
    connection: &mut SocketConnection,
    caller: &Caller,
    missed: &mut MissedEvents<'_>,
    goal: Option<&Ready>,
) -> Result<(), HandshakeFailure> {
    // Most clients have missed little, and one query serves many of those.
    if let Some(frames) = missed.all_if_few(goal).await? {
        return send(node, connection, caller, frames).await;
    }
    loop {
        let (page, is_last) = missed.next(goal).await?;
        send(node, connection, caller, page.frames).await?;
        if is_last {
            return Ok(());
        }
    }
}

/// Returns once the client has taken the frames, so that replay goes at the client's pace.
async fn send(
    node: &Node,
    connection: &mut SocketConnection,
    caller: &Caller,
    frames: Vec<Frame>,
) -> Result<(), HandshakeFailure> {
    let bytes = frames.iter().map(|frame| frame.as_bytes().len()).sum();
    // The frames count against the memory that this caller may use, until they are written.
    let _reservation = caller.recipient().count(bytes)?;
    for frame in frames {
        connection.outbox.push(frame);
    }

    // A slow client may go on while it makes progress. One that takes nothing for two heartbeats is dropped.
    loop {
        let flushing = poll_fn(|context| connection.poll_flush(context));
        match timeout(node.config.heartbeat * 2, flushing).await {
            Ok(flushed) => return flushed.map_err(HandshakeFailure::Ended),
            Err(_) if connection.outbox.take_progress() => {}
            Err(_) => return Err(HandshakeFailure::Ended(CloseReason::Silent)),
        }
    }
}
