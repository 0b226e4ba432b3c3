/** The SSH_MSG_* numbers of the messages that lib/ writes itself (RFC 4250, section 4.1). */
export const MSG = {
  DISCONNECT: 1,
  USERAUTH_REQUEST: 50,
  USERAUTH_FAILURE: 51,
  USERAUTH_BANNER: 53,
  USERAUTH_PK_OK: 60,
  USERAUTH_INFO_REQUEST: 60,
  REQUEST_SUCCESS: 81,
  REQUEST_FAILURE: 82,
  CHANNEL_OPEN_FAILURE: 92,
} as const;
