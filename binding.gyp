# CMakeLists.txt is the real build. This target lets node-gyp, and so prebuildify,
# start it.
{
  "targets": [
    {
      "target_name": "libssh_ts",
      "type": "none",
      "actions": [
        {
          "action_name": "cmake",
          "inputs": ["CMakeLists.txt"],
          "outputs": ["<(PRODUCT_DIR)/libssh_ts.node"],
          "action": ["node", "scripts/build-addon.mjs"],
        }
      ],
    }
  ]
}
