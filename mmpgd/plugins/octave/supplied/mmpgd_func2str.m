function text = mmpgd_func2str(~, f)
% Call func2str. A handle from mmpgd_handle keeps the name of its function.
text = func2str(f);
if ~isempty(strfind(text, 'mmpgd_name'))
    text = functions(f).workspace{1}.mmpgd_name;
end
end
