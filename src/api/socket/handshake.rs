//! From the upgrade to `ready`.

use super::{
    connection::{Received, Wire},
    requests::{self, error_frame},
    session::Session,
};
use crate::{
    api::credentials::one_tenant,
    auth::Device,
    fanout::{Frame, Ready, Transport},
    json,
    model::{Budget, Close, Error, LiveFrame, Result},
    service::{
        chat::events::{self, Backlog},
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
struct Connect {
    #[serde(rename = "type")]
    kind: String,
    token: Option<String>,
    public_key: Option<String>,
    /// What a guest would send as headers, which a browser cannot set on an upgrade.
    device_id: Option<String>,
    user_id: Option<String>,
    platform: Option<String>,
    /// Of any type, since a cursor that cannot be read only means that the client starts afresh.
    cursor: Option<Value>,
}

enum Failure {
    Refused(Error),
    Ended(Close),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

/// A refusal is explained in an `error` frame before the socket closes.
pub async fn handshake(node: &Node, wire: &mut Wire, upgrade: Box<Credentials>) -> Result<Session, Close> {
    match node.stopping.run_until_cancelled(connect(node, wire, *upgrade)).await {
        Some(Ok(session)) => Ok(session),
        Some(Err(Failure::Ended(close))) => Err(close),
        Some(Err(Failure::Refused(error))) if !node.stopping.is_cancelled() => {
            wire.outbox.push(error_frame(None, &error));
            Err(requests::close_for(&error))
        }
        _ => Err(Close::Restart),
    }
}

async fn connect(node: &Node, wire: &mut Wire, upgrade: Credentials) -> Result<Session, Failure> {
    let late = || Error::invalid("connect", "this frame must come within 5 seconds");
    let frame = timeout(CONNECT_TIMEOUT, first_frame(wire)).await.map_err(|_| late())??;
    let credentials = Credentials {
        tenant: one_tenant(upgrade.tenant, frame.public_key, "publicKey")?,
        bearer: frame.token.or(upgrade.bearer),
        device: Device {
            device_id: frame.device_id.or(upgrade.device.device_id),
            user_id: frame.user_id.or(upgrade.device.user_id),
            platform: frame.platform.or(upgrade.device.platform),
        },
        is_socket: true,
        ..upgrade
    };
    let caller = node.admit(credentials, Budget::Calls).await?;
    let mut backlog = Backlog::new(&caller, frame.cursor.as_ref().and_then(Value::as_str))?;

    // Most of a long backlog is sent before live events start to queue up behind it.
    replay(node, wire, &caller, &mut backlog, None).await?;
    let (listener, ready) = events::subscribe(node, &caller, Transport::Socket).await?;
    replay(node, wire, &caller, &mut backlog, Some(&ready)).await?;
    let user_id = caller.actor.require_user()?;
    let resumed = backlog.has_reached(&ready);
    let ready = Frame::json(&LiveFrame::Ready { user_id, cursor: ready.cursor, resumed, unread: &ready.unread });
    send(node, wire, &caller, vec![ready]).await?;
    // Live events have queued up meanwhile, for as long as the client took.
    caller.check_still_admitted()?;

    wire.outbox = listener.outbox.clone();
    Ok(Session::new(node, caller, listener))
}

async fn first_frame(wire: &mut Wire) -> Result<Connect, Failure> {
    let expected = || Error::invalid("type", "the first frame must be connect").into();
    loop {
        let received = poll_fn(|context| {
            _ = wire.poll_flush(context)?;
            wire.poll_receive(context)
        });
        match received.await.map_err(Failure::Ended)? {
            Received::Control => {}
            Received::Binary => return Err(expected()),
            Received::Text(text) => {
                let frame: Connect = json::parse(&text)?;
                return if frame.kind == "connect" { Ok(frame) } else { Err(expected()) };
            }
        }
    }
}

async fn replay(
    node: &Node,
    wire: &mut Wire,
    caller: &Caller,
    backlog: &mut Backlog<'_>,
    goal: Option<&Ready>,
) -> Result<(), Failure> {
    if let Some(frames) = backlog.all_if_few(goal).await? {
        return send(node, wire, caller, frames).await;
    }
    loop {
        let (frames, is_last) = backlog.next(goal).await?;
        send(node, wire, caller, frames).await?;
        if is_last {
            return Ok(());
        }
    }
}

/// Returns once the client has taken the frames, so that replay goes at the client's pace.
async fn send(node: &Node, wire: &mut Wire, caller: &Caller, frames: Vec<Frame>) -> Result<(), Failure> {
    let _counted = caller.recipient().count(frames.iter().map(|frame| frame.wire().len()).sum())?;
    for frame in frames {
        wire.outbox.push(frame);
    }
    loop {
        match timeout(node.config.heartbeat * 2, poll_fn(|context| wire.poll_flush(context))).await {
            Ok(flushed) => return flushed.map_err(Failure::Ended),
            Err(_) if wire.outbox.take_progress() => {}
            Err(_) => return Err(Failure::Ended(Close::Silent)),
        }
    }
}
