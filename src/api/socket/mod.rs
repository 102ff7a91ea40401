//! The WebSocket route, `GET /v1/ws`. One small task serves each socket from its upgrade to its close.

mod connection;
mod handshake;
mod requests;
mod session;

use super::{ClientStream, Routes};
use crate::{
    metrics::{GaugeGuard, METRICS},
    model::{Error, Result},
    service::node::{Credentials, Node},
};
use axum::{
    extract::{Request, State},
    http::{HeaderMap, HeaderName, StatusCode, header},
    response::{IntoResponse, Response},
};
use connection::SocketConnection;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use std::sync::Arc;
use tokio::sync::OwnedSemaphorePermit;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;

pub fn routes() -> Routes {
    Routes::new().routes(utoipa_axum::routes!(open_socket))
}

/// Open a WebSocket
///
/// The first frame must be `{"type":"connect","token":"…"}`. The protocol page of the manual lists all frames.
#[utoipa::path(get, path = "/v1/ws", tag = "Events", security(()), responses((status = 101, description = "Upgraded")))]
async fn open_socket(
    State(node): State<Arc<Node>>,
    credentials: Credentials,
    mut request: Request,
) -> Result<Response> {
    let accept = derive_accept_key(handshake_key(request.headers())?);
    let permit = node.capacity.take_socket()?;
    let upgrade = hyper::upgrade::on(&mut request);
    node.connections.spawn(serve(node.clone(), upgrade, Box::new(credentials), permit));
    let headers =
        [(header::CONNECTION, "upgrade"), (header::UPGRADE, "websocket"), (header::SEC_WEBSOCKET_ACCEPT, &accept)];
    Ok((StatusCode::SWITCHING_PROTOCOLS, headers).into_response())
}

/// Returns the client's `Sec-WebSocket-Key`, or an error if the request is no WebSocket handshake.
fn handshake_key(headers: &HeaderMap) -> Result<&[u8]> {
    let has = |name: HeaderName, wanted: &str| {
        headers.get(name).is_some_and(|value| value.as_bytes().eq_ignore_ascii_case(wanted.as_bytes()))
    };
    let is_upgrade = has(header::UPGRADE, "websocket") && has(header::SEC_WEBSOCKET_VERSION, "13");
    match headers.get(header::SEC_WEBSOCKET_KEY) {
        Some(key) if is_upgrade => Ok(key.as_bytes()),
        _ => Err(Error::invalid(
            "Upgrade",
            "this route takes a WebSocket handshake (version 13); a proxy must pass the header on",
        )),
    }
}

/// Serves one socket. The steps that run only once are boxed, so that an idle socket does not carry their memory.
async fn serve(node: Arc<Node>, upgrade: OnUpgrade, credentials: Box<Credentials>, _permit: OwnedSemaphorePermit) {
    let Some(mut connection) = Box::pin(take_over(upgrade)).await else { return };
    let open = GaugeGuard::new(&METRICS.sockets);
    let connected = Box::pin(handshake::handshake(&node, &mut connection, credentials)).await;
    let close = match connected {
        Ok(mut session) => session.run(&node, &mut connection).await,
        Err(close) => close,
    };
    let (_, reason) = close.code_and_reason();
    METRICS.count_close(reason);
    drop(open);
    Box::pin(connection.close(close, &node.stopping)).await;
}

/// Takes the bare TCP stream from the HTTP server, once the upgrade has been answered.
async fn take_over(upgrade: OnUpgrade) -> Option<SocketConnection> {
    let parts = upgrade.await.ok()?.downcast::<TokioIo<ClientStream>>().ok()?;
    Some(SocketConnection::new(parts.io.into_inner().into_inner(), &parts.read_buf))
}
